"""Estimates the error in the energy norm, and checks that estimate."""
