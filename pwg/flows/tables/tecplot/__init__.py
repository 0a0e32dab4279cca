"""Reads the text files of Tecplot."""
