"""The linear solvers for the condensed system, and their preconditioner."""
