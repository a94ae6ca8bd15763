"""Vectors and single instructions for Numba, so that kernels can read like the maths."""
