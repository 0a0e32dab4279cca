"""Reads the sections of a case file into settings and model objects."""
