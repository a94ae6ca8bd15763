"""`auto` for costly problems: models of what was evaluated choose among many children."""
