"""Spreading work: the scheduler, and the threads and Ray actors that pull from it."""
