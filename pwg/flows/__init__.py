"""Meshes and fields from CFD results and tables, made fit for transport."""
