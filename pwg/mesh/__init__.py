"""The base mesh, the forest on it, and the geometry of its cells."""
