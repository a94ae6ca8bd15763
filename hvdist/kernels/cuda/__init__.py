"""The CUDA sources, which gpu/ compiles and launches."""
