"""Kernels that find a machine's firing times."""
