"""Size limits that both the case file and the mesh readers enforce."""

MAX_BASE_CELLS = 1_000_000
"""The largest number of cells in a base mesh. It is limited since every rank holds all of them."""
