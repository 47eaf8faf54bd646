"""Searches for settings."""

from temquant._tune.target import reach_target

__all__ = ["reach_target"]
