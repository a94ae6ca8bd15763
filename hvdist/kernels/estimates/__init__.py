"""Estimates: the split of a box, with Russian roulette on its slabs. Start with walk.py."""
