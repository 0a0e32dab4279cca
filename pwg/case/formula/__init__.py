"""Formulas as expression graphs: parsed or traced, differentiated, evaluated. Never run as Python."""
