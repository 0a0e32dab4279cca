"""The global system for the traces: assembly into PETSc, and its solution."""
