"""Holds the error bars against problems with known answers."""
