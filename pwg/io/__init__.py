"""The files of an output folder, and their formats."""
