"""Estimates the error of a solution: in the energy norm, and in the quantities."""
