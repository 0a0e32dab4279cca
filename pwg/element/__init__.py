"""Computes the weak Galerkin element on batches of cells, without MPI.

The cell is the last axis of every array.
"""
