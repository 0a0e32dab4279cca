"""Solves random problems with exact answers, and counts how often the error bars hold.

    mpiexec -n 2 python drivers/random_bars.py --seeds 101000:102000     the manual's record
    python drivers/random_bars.py --seeds 17:18 --levels                 one draw, level by level

Each rank solves whole problems. The exit status is 1 if a tolerance is falsely reported as met, if
a run fails, or if more than 0.2% of the bars do not hold.
"""

import argparse
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from mpi4py import MPI

import pwg
from common.markdown_tables import replace_between_markers, require_markers, table
from common.options import parser_for, seed_range, setting
from verification.bars.program import Reading, read_steps
from verification.draws.problems import GROUPS, draw

MOST_UNKNOWNS = 100_000
_WELL_WITHIN = 100


@dataclass(frozen=True)
class Outcome:
    """What one draw gave."""

    seed: int
    family: str
    readings: list[Reading]
    status: str
    """That of the run, or the message with which it failed."""

    @property
    def last(self) -> list[Reading]:
        return [each for each in self.readings if each.level == self.readings[-1].level]

    @property
    def broken(self) -> list[Reading]:
        return [each for each in self.readings if not each.holds]

    @property
    def is_falsely_met(self) -> bool:
        """Whether the run converged, though an error is above its tolerance."""
        is_above = any(each.error > each.tolerance + each.doubt for each in self.last)
        return self.status == "converged" and is_above

    @property
    def starts_well_within(self) -> bool:
        """Whether all errors on the first level are a hundredth of their tolerances at most."""
        first = [each for each in self.readings if each.level == 0]
        return bool(first) and all(_WELL_WITHIN * each.error <= each.tolerance for each in first)


def solve_draw(
    seed: int, settings: Mapping[str, object] | None = None, group: str = "plain"
) -> Outcome:
    """Solve the problem of one seed on this rank alone."""
    with tempfile.TemporaryDirectory() as folder:
        drawn = draw(seed, Path(folder), group)
        try:
            case = pwg.Case.from_dict(drawn.tables | {"adapt": {"max_dofs": MOST_UNKNOWNS}})
            case = case.with_settings(settings or {})
            steps = pwg.adapt(case, MPI.COMM_SELF, monitor=pwg.Monitor())
            return Outcome(seed, drawn.family, *read_steps(steps, drawn.answers.__getitem__))
        except pwg.PwgError as error:
            return Outcome(seed, drawn.family, [], str(error))


def main() -> int:
    options, comm, own = _parse(), MPI.COMM_WORLD, []
    for seed in options.seeds[comm.rank :: comm.size]:
        own.append(outcome := solve_draw(seed, dict(options.set), options.group))
        if options.levels or outcome.broken or not outcome.readings:
            print(f"seed {seed}, {outcome.family}: {outcome.status}", flush=True)
        for each in outcome.readings if options.levels else outcome.broken:
            where = f"{each.quantity} on level {each.level} ({each.dofs:,} unknowns)"
            print(f"  {where}: {each.shown}, with an error of {each.error:.1e}", flush=True)
    outcomes = [each for part in comm.allgather(own) for each in part]
    families = sorted({each.family for each in outcomes})
    rows = [_row(name, [each for each in outcomes if each.family == name]) for name in families]
    header = (
        "family",
        "draws",
        "met",
        "falsely met",
        "bars",
        "broken",
        "median ratio",
        "least ratio",
    )
    early = [each.last[0].level == 0 for each in outcomes if each.starts_well_within]
    text = (
        f"{table(header, [*rows, _row('all', outcomes)])}\n\n"
        f"These are the seeds {options.seeds[0]} to {options.seeds[-1]}. In {len(early)} runs the "
        f"first level is {_WELL_WITHIN} times within\nevery tolerance, and {sum(early)} of them "
        "stop there."
    )
    if comm.rank == 0:
        print(f"\n{text}")
        if options.page:
            replace_between_markers(options.page, {f"{options.group}_draws": text})
    bars = sum(each.bar is not None for outcome in outcomes for each in outcome.readings)
    has_failed = any(each.is_falsely_met or not each.readings for each in outcomes)
    return int(has_failed or sum(len(each.broken) for each in outcomes) > 0.002 * bars)


def _row(name: str, outcomes: Sequence[Outcome]) -> tuple[object, ...]:
    readings = [each for outcome in outcomes for each in outcome.readings]
    last = [each.ratio for outcome in outcomes for each in outcome.last if each.ratio is not None]
    least = min((each.ratio for each in readings if each.ratio is not None), default=None)
    return (
        name.replace("_", " "),
        len(outcomes),
        sum(each.status == "converged" for each in outcomes),
        sum(each.is_falsely_met for each in outcomes),
        sum(each.bar is not None for each in readings),
        sum(len(each.broken) for each in outcomes),
        f"{median(last):.0f}" if last else "",
        "" if least is None else f"{least:.2g}",
    )


def _parse() -> argparse.Namespace:
    parser = parser_for(__doc__)
    add = parser.add_argument
    add("--seeds", type=seed_range, default="0:30", metavar="FIRST:END", help="END is left out")
    add("--group", choices=GROUPS, default="plain", help="the kind of problem to draw")
    add("--levels", action="store_true", help="print every level of every draw")
    add(
        "--set", type=setting, action="append", default=[], metavar="KEY=VALUE", help="in all cases"
    )
    add("--page", type=Path, help="a Markdown page whose marked table is to be replaced")
    options = parser.parse_args()
    if options.page:
        require_markers(options.page, [f"{options.group}_draws"])
    return options
