"""The parts of a problem that a case can name. They work on arrays, and need no mesh or MPI."""
