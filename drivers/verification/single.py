"""One of the paper's experiments, with the settings of the command line."""

from pathlib import Path

import pwg
from common.options import parser_for
from verification.runs import experiment
from verification.study import WORLD


def run_experiment(example: str, description: str | None) -> int:
    """Solve, draw, and return the exit status. Collective."""
    parser = parser_for(description)
    add = parser.add_argument
    add("--eps", type=float, default=1e-3, help="the diffusion (%(default)g)")
    add("--degree", type=int, default=3, help="default: %(default)s")
    add("--levels", type=int, help="refinements: 11, or 4 if they are uniform")
    add("--stabilizer", default="sharma", help="sharma (the default), lin or robust")
    add("--uniform", action="store_true", help="split every cell, not the worst quarter")
    add("--out", type=Path, help="the output folder; by default it is named after the settings")
    add("--resume", action="store_true", help="go on from the folder's checkpoint")
    add("--force", action="store_true", help="replace the folder's results")
    options = parser.parse_args()
    if not 0 < options.eps < float("inf"):
        parser.error(f"--eps must be a positive number, not {options.eps}")

    run = experiment(
        example, options.eps, options.degree, options.stabilizer, uniform=options.uniform
    )
    case, out = run.case(), options.out or Path(f"{run.name}.out")
    if options.levels is not None:
        case = case.with_settings({"adapt.levels": options.levels})
    summary = pwg.run(case, out, resume=options.resume, force=options.force, verbose=True)
    if summary.status != "interrupted":
        pictures = pwg.plot(out)
        if WORLD.rank == 0:
            print("Pictures:", *pictures)
    return summary.exit_status
