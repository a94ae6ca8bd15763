"""From a caller's points to volumes: the door, the choice of method and workers, the ledger."""
