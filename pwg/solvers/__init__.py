"""Solves the condensed linear system, by preconditioned GMRES or a direct solver."""
