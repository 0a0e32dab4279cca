"""Turns shapes, lines and regions into true curves that meet only at their ends.

`overlay.draw` is the entry. Within this package a point (x, y) is the number x + iy.
"""
