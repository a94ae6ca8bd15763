"""Ray's workers for volumes, and what every actor needs. cluster/pool.py makes actors of them."""
