"""Any number of objectives: each point's box and limit set, and the volume left free in a box."""
