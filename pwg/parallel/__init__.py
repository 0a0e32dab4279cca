"""pwg as a parallel job: collective operations, failures and the launcher."""
