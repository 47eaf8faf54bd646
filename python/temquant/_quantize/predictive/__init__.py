"""Predictive timing."""
