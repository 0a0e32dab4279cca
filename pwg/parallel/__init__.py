"""Running as an MPI job: collective operations, failures, the launcher and the libraries."""
