"""Finds what the data say about the solution before any solve."""
