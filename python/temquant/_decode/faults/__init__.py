"""Finds and repairs the events of a list that do not fit a band-limited signal."""
