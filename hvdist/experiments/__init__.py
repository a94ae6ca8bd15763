"""Grids of runs, and fronts from other optimisers: running, storing and scoring them."""
