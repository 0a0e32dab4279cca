"""A run with an output folder: its recorder, terminal, deadline and restart."""
