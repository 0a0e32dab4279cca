"""Reads and checks what the user asked for, and holds it as an immutable `Case`."""
