"""Compiling kernels with Numba, and keeping their code on disk."""
