"""The geometry of the base mesh and of its cells. Nothing here uses MPI or PETSc."""
