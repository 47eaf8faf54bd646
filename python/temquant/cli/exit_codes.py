"""What a command returns when it does not succeed."""

FAILED, MISUSED, INCOMPLETE, INTERRUPTED = 1, 2, 3, 130
"""INCOMPLETE means that output was written, and that part of the input was lost or the result is poor."""
