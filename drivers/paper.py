"""Reproduces Sharma's paper and other published problems: all runs, their tables and figures."""

from common.options import run_program
from verification.program import main

if __name__ == "__main__":
    run_program(main)
