"""The weak Galerkin element. Arrays in, arrays out, with cells on the last axis; no MPI."""
