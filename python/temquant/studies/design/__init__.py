"""A converter's design as files and as a plot."""
