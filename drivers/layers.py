"""What thin cells along the walls gain. Its --help says more."""

from common.options import run_program
from verification.layers import main

if __name__ == "__main__":
    run_program(main)
