"""Holds the error bars against random problems with exact answers."""

from common.options import run_program
from verification.draws.program import main

if __name__ == "__main__":
    run_program(main)
