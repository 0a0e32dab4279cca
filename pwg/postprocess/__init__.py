"""Computes a level's figures from its solution: fluxes, integrals and exact errors."""
