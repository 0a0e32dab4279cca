"""The steps by which the cells of a file become a base mesh."""
