"""Jobs and their tasks, the scheduler, and the threads and GPUs of one machine. No Ray here."""
