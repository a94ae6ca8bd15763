"""Grids of runs and others' fronts: their stored results, statistics and reports."""
