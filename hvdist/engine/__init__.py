"""From a caller's points to volumes: validation, the choice of method and workers, selection."""
