"""Time encoding machines: their `equations`, the kernels for their `firing`, and the `measurements` that events give.

Nothing is imported here, since settings need the equations without the compiler.
"""
