"""What runs inside Ray's workers: plain classes, which cluster/pool.py makes actors of."""
