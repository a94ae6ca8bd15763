"""Checking what a caller gives. Points and their reference come in through `points.py`."""
