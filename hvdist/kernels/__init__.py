"""Arithmetic on clean arrays. Nothing here knows of files, Ray or the command line."""
