"""Turns formulas and callables into expression graphs, to evaluate, differentiate and bound."""
