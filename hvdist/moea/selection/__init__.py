"""Who leaves the population: a file for each algorithm, on what base.py shares."""
