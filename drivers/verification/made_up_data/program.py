"""Solves problems with a field as a formula and as a file, and compares the difference of their
quantities with the `input_errors` of the second.

    python drivers/data_errors.py --seeds 10000:10144                  the manual's record
    python drivers/data_errors.py --seeds 17:18 --each                 one draw

Each rank solves whole problems. The exit status is 1 if a run fails, or if fewer than nine in ten
estimates are within a factor of 5 of the true effect.
"""

import argparse
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median

import numpy as np
from mpi4py import MPI

import pwg
from common.markdown_tables import replace_between_markers, require_markers, table
from common.options import parser_for, seed_range
from pwg.arrays import Floats
from pwg.results.quantity import QuantityEstimate
from verification.made_up_data.files import LAYOUTS, write_samples
from verification.made_up_data.problems import FIELDS, draw

FACTOR = 5
_SPACINGS = {"coarse": (10, 20), "fine": (40, 70)}
"""The range of the number of spacings along a side of the square."""


@dataclass(frozen=True)
class Comparison:
    """The effect of the data on one quantity, and pwg's estimate of it."""

    seed: int
    groups: tuple[str, ...]
    effect: float
    estimate: float
    bars: float
    """The sum of the two runs' error bars, which is the uncertainty of `effect`."""

    @property
    def is_too_small(self) -> bool:
        return FACTOR * self.estimate < self.effect - self.bars

    @property
    def is_too_large(self) -> bool:
        return self.estimate > FACTOR * (self.effect + self.bars)


def compare(seed: int) -> list[Comparison]:
    """Solve the problem of one seed twice, on this rank alone."""
    random = np.random.default_rng(seed)
    is_noisy, is_fine, field, layout = np.unravel_index(seed % 96, (2, 2, 4, 6), order="F")
    drawn, fineness = draw(FIELDS[field], random), [*_SPACINGS][is_fine]
    noise = random.uniform(0.005, 0.03) * is_noisy

    def sample(points: Floats) -> Floats:
        values = drawn.values(points)
        errors = noise * random.standard_normal(values.shape)
        return values + errors * (np.sqrt((values**2).mean()) if len(values) == 2 else values)

    def quantities(entry: object) -> list[QuantityEstimate]:
        tolerances = {f"quantity.{name}.tolerance": 3e-5 for name in drawn.tables["quantity"]}
        tables = drawn.tables | {"parameters": {"q": 1}, "adapt": {"max_dofs": 400_000}}
        case = pwg.Case.from_dict(tables).with_settings({drawn.key: entry, **tolerances})
        *_, last = pwg.adapt(case, MPI.COMM_SELF, monitor=pwg.Monitor())
        return [*last.quantities.values()]

    with tempfile.TemporaryDirectory() as folder:
        count = int(random.integers(*_SPACINGS[fineness]))
        path = write_samples(Path(folder), LAYOUTS[layout], count, sample, random)
        pairs = zip(quantities(drawn.formula), quantities({"file": str(path)}), strict=True)
    groups = FIELDS[field], LAYOUTS[layout], f"{fineness}, {'noisy' if is_noisy else 'clean'}"
    return [
        Comparison(
            seed,
            groups,
            abs(found.value - true.value),
            sum(found.input_errors.values()),
            (found.error or 0) + (true.error or 0),
        )
        for true, found in pairs
    ]


def main() -> int:
    options, comm, own = _parse(), MPI.COMM_WORLD, []
    for seed in options.seeds[comm.rank :: comm.size]:
        own += (found := compare(seed))
        for each in found:
            if options.each or each.is_too_small or each.is_too_large:
                print(
                    f"seed {seed} ({'; '.join(each.groups)}): the effect is {each.effect:.1e} ± "
                    f"{each.bars:.0e}, and its estimate {each.estimate:.1e}",
                    flush=True,
                )
    found = [each for part in comm.allgather(own) for each in part]
    names = [name for i in range(3) for name in sorted({each.groups[i] for each in found})]
    rows = [_row(name, [each for each in found if name in each.groups]) for name in names]
    header = (
        "data",
        "quantities",
        f"within {FACTOR} times",
        "too small",
        "too large",
        "median ratio",
    )
    text = table(header, [*rows, _row("all", found)])
    if comm.rank == 0:
        print(f"\n{text}")
        if options.page:
            replace_between_markers(options.page, {"data_errors": text})
    return int(sum(each.is_too_small or each.is_too_large for each in found) > len(found) / 10)


def _row(name: str, found: Sequence[Comparison]) -> tuple[object, ...]:
    small, large = (
        sum(each.is_too_small for each in found),
        sum(each.is_too_large for each in found),
    )
    ratio = median(each.estimate / max(each.effect, each.bars) for each in found)
    return name, len(found), f"{1 - (small + large) / len(found):.0%}", small, large, f"{ratio:.2f}"


def _parse() -> argparse.Namespace:
    parser = parser_for(__doc__)
    add = parser.add_argument
    add("--seeds", type=seed_range, default="0:96", metavar="FIRST:END", help="END is left out")
    add("--each", action="store_true", help="print every quantity of every draw")
    add("--page", type=Path, help="a Markdown page whose marked table is to be replaced")
    options = parser.parse_args()
    if options.page:
        require_markers(options.page, ["data_errors"])
    return options
