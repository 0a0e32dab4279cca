"""What a case can name, one class for each kind. Arrays in, arrays out; no mesh and no MPI."""
