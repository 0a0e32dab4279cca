"""Tabulates the error bars against the true errors of problems with known answers."""

from common.options import run_program
from verification.bars.program import main

if __name__ == "__main__":
    run_program(main)
