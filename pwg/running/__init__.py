"""A run with an output folder: locking, recording, resuming, the terminal and the deadline."""
