"""Reading and writing files. fronts.py leads through the steps of reading one."""
