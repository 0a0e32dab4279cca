"""The paper's first experiment: outflow layers along x = 1 and y = 1, with a known solution.

mpiexec -n 2 python drivers/boundary_layer.py --eps 1e-2 --degree 2 --levels 8
"""

from common.options import run_program
from verification.single import run_experiment

if __name__ == "__main__":
    run_program(lambda: run_experiment("boundary_layer", __doc__))
