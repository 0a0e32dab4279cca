"""The adaptive loop."""
