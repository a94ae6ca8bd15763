"""Driving GPUs through CuPy. The arithmetic is in kernels/cuda."""
