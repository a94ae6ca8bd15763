"""What any running call needs: time limits, Ctrl-C, notes, processes and safe writing."""
