"""Draws random problems with exact answers from seeds, and holds the error bars against them."""
