"""Runs the adaptive loop: builds its meshes, does each cycle, and decides when to stop."""
