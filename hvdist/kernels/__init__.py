"""Volumes and dominance, on clean arrays. Nothing here knows of files, Ray or threads."""
