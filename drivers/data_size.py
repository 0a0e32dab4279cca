"""Measures the time and the memory of runs whose velocity comes from a large file."""

from common.options import run_program
from verification.made_up_data.sizes import main

if __name__ == "__main__":
    run_program(main)
