"""Environmental selection, which decides who leaves the population: a file for each algorithm."""
