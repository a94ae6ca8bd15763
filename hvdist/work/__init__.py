"""Work in tasks that any worker can do, the scheduler, and threads. Nothing here knows of Ray."""
