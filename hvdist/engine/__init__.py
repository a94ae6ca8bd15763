"""From a caller's points to volumes: checking, jobs for the workers, and what is built on them."""
