"""The method of docs/method.md once more, to give pwg's figures something to be compared with.

It is serial, and solves directly, on square cells of the unit square, with constant diffusion and
Dirichlet data. It imports nothing from pwg: shared code could hide a shared mistake.
"""
