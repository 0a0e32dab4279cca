"""The adapted mesh, which PETSc spreads over the ranks: its cells, edges and refinement."""
