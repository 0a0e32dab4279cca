"""The paper's second experiment: a jump in the inflow data, carried across the square.

mpiexec -n 2 python drivers/internal_layer.py --eps 1e-2 --degree 2 --levels 8
"""

from common.options import run_program
from verification.single import run_experiment

if __name__ == "__main__":
    run_program(lambda: run_experiment("internal_layer", __doc__))
