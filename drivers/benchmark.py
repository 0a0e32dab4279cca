"""Times pwg against NGSolve and against itself, and prints the results as Markdown."""

from common.options import run_program
from timing.program import main

if __name__ == "__main__":
    run_program(main)
