"""Driving GPUs through CuPy. The arithmetic is in kernels/*.cu."""
