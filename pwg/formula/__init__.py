"""Formulas: text or callables become expression graphs, to differentiate and to run."""
