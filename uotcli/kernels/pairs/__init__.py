"""Kernels that visit the pairs themselves, for any cost and dimension."""
