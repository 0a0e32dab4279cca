"""The adapted mesh, which PETSc distributes over the ranks: its cells, edges and refinement."""
