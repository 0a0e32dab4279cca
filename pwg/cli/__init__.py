"""The `pwg` program: a thin module per command."""
