"""Holds `input_errors` against the true effect of sampling made-up fields."""

from common.options import run_program
from verification.made_up_data.program import main

if __name__ == "__main__":
    run_program(main)
