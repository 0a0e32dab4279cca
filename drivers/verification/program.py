"""Reproduces Sharma's paper and other published problems: all runs, their tables and figures.

    mpiexec -n 2 python drivers/paper.py
    mpiexec -n 2 python drivers/paper.py --quick

Finished runs are skipped, and an interrupted one goes on from its checkpoint. Once all are done,
the tables go to tables.md in the output folder, and the figures to figures/.
"""

import argparse
import shutil
import time
from fnmatch import fnmatchcase
from pathlib import Path

from common.markdown_tables import replace_between_markers, require_markers
from common.options import parser_for
from verification import claims, figures, last_levels, published, stabilizers
from verification.runs import RUNS
from verification.study import WORLD, Study

TABLES = {
    "upper-bound": claims.upper_bound,
    "rates": claims.rates,
    "against-uniform": claims.against_uniform,
    "crowding": claims.extra_depth,
    "last-levels": last_levels.last_levels,
    "locking": stabilizers.locking,
    "on-the-boundary-layer": stabilizers.on_the_boundary_layer,
    "levelling-off": stabilizers.levelling_off,
    "published": published.comparison,
    "cost": last_levels.cost,
}


def main() -> int:
    options, start = _parse(), time.perf_counter()
    study = Study(options.out, options.quick)
    if options.page:
        require_markers(options.page, TABLES)
    for run in (run for run in RUNS if fnmatchcase(run.name, options.only)):
        if not options.force and study.is_done(run):
            _say(f"{run.name}: done before")
            continue
        began, summary = time.perf_counter(), study.carry_out(run, force=options.force)
        if summary.status == "interrupted" or summary.last is None:
            _say(f"{run.name}: interrupted. The same command, without --force, goes on from here.")
            return summary.exit_status
        _say(f"{run.name}: {summary.last.dofs:,} unknowns, {time.perf_counter() - began:.1f} s")
    if left := sum(not study.is_done(run) for run in RUNS):
        _say(f"The tables and figures wait for {left} more of the {len(RUNS)} runs.")
    else:
        _report(study, options.page)
        _say(f"This took {time.perf_counter() - start:.0f} s on {WORLD.size} rank(s).")
    return 0


def _report(study: Study, page: Path | None) -> None:
    """Collective."""
    tables = {name: make(study) for name, make in TABLES.items()}
    pictures = figures.draw(study, study.out / "figures")
    if WORLD.rank == 0:
        text = "".join(f"\n## {name}\n\n{table}\n" for name, table in tables.items())
        (study.out / "tables.md").write_text(text, encoding="utf-8")
        if page:
            replace_between_markers(page, tables)
            shutil.copytree(study.out / "figures", page.parent / "images", dirs_exist_ok=True)
        print(text, "Wrote:", study.out / "tables.md", *pictures, *[page] * bool(page), sep="\n")


def _say(line: str) -> None:
    if WORLD.rank == 0:
        print(line, flush=True)


def _parse() -> argparse.Namespace:
    parser = parser_for(__doc__)
    add = parser.add_argument
    add("--out", type=Path, help="default: paper.out, or paper-quick.out")
    add("--quick", action="store_true", help="one or two refinements a run, and no verdicts")
    add("--only", default="*", metavar="PATTERN", help="just the runs so named: 'internal*'")
    add("--force", action="store_true", help="repeat finished runs too")
    add("--page", type=Path, help="a Markdown page to put the tables in, with images/ beside it")
    options = parser.parse_args()
    if not any(fnmatchcase(run.name, options.only) for run in RUNS):
        names = ", ".join(run.name for run in RUNS)
        parser.error(f"no run matches {options.only!r}; the runs are {names}")
    options.out = options.out or Path("paper-quick.out" if options.quick else "paper.out")
    return options
