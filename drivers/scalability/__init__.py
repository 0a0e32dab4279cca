"""Weak and strong scaling: one run of a series, and the report on all."""
