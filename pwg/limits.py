"""Size limits that both the case file and the mesh readers enforce."""

MAX_BASE_CELLS = 1_000_000
"""Every rank holds the whole base mesh, so it must stay small."""
