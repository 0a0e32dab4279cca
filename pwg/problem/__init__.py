"""Describes a case as it lies on its base mesh. Each rank holds a copy, and none communicates."""
