"""The functions of the test problems."""
