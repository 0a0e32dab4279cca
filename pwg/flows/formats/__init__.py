"""Reads VTK and XDMF files, and chooses the reader for a file."""
