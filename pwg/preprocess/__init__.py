"""Turns a case into a problem: fits the base mesh to the data, and checks the input."""
