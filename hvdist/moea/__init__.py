"""The optimisers: one loop, one way of making offspring, and a selection for each algorithm."""
