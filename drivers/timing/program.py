"""Times pwg against NGSolve and against itself, and prints the results as Markdown.

    python drivers/benchmark.py                 all rows
    python drivers/benchmark.py adapt layers    some of them
    python drivers/benchmark.py --small         a trial of the machinery, whose times mean nothing

Start it without mpiexec: it starts each program in turn. PWG_MPIEXEC names another launcher.
Races need NGSolve: pip install -e '.[benchmark]'. With PyPI's mkl, it tries Pardiso too.
Keep the machine otherwise idle.

rows:
  best, best7, heat, adjoint, plume, wake races against NGSolve, each side at its best degree
  solve, variable, adapt, layers, thin    races at one degree
  graded, halved                          more of those, which have no target
  auto          the automatic degree and marking against the best fixed ones
  wakes         sensors in wakes and plumes, as the diffusion falls
  phases        the time of each phase, on a box and on a curved mesh
  ranks         several ranks against one, at 2 million unknowns
  size          time and memory per unknown, at 10 million and at 1 million
  iterations    the most GMRES iterations on each bundled case
  hard          systems that defeat common preconditioners
"""

import argparse
import importlib.util
from dataclasses import fields
from pathlib import Path

import pwg
from common.markdown_tables import replace_between_markers, require_markers, without_columns
from common.options import count, parser_for, setting
from timing import automatic, growth, iterations, phases, racing, wakes
from timing.bench import Bench
from timing.races import RACES, PeerJob

_STUDIES = {
    "auto": automatic.against_fixed,
    "wakes": wakes.by_diffusion,
    "phases": phases.by_phase,
    "ranks": growth.by_ranks,
    "size": growth.by_size,
    "iterations": iterations.sweep,
    "hard": iterations.hard_cases,
}
_ROWS = [*RACES, *_STUDIES]
BOOKKEEPING = {"target", "verdict", "at most", "under", "at most 40", "no direct solve"}
"""The columns that a page goes without."""


def main() -> int:
    options = _parse()
    bench = Bench(
        ranks=options.ranks,
        repeat=options.repeat,
        is_small=options.small,
        settings=dict(options.set),
        peer_settings=dict(options.peer),
        out=options.out,
    )
    races = [name for name in RACES if name in options.rows]
    studies = [name for name in _STUDIES if name in options.rows]
    if options.page:
        require_markers(options.page, ["races"] * bool(races) + studies)
    if races and not options.alone and not importlib.util.find_spec("ngsolve"):
        raise pwg.InputError(
            "the races need NGSolve. Run pip install -e '.[benchmark]', or time pwg --alone"
        )
    bench.out.mkdir(parents=True, exist_ok=True)

    def publish(name: str, tables: str) -> None:
        text = f"{tables}\n\n{bench.conditions()}"
        print(f"\n## {name}\n\n{text}", flush=True)
        (bench.out / f"{name}.md").write_text(text + "\n", encoding="utf-8")
        if options.page:
            replace_between_markers(options.page, {name: without_columns(text, BOOKKEEPING)})

    if races:
        publish("races", racing.race(bench, races, with_peer=not options.alone))
    for name in studies:
        publish(name, _STUDIES[name](bench))
    return 0


def _parse() -> argparse.Namespace:
    parser = parser_for(__doc__)
    add = parser.add_argument
    add("rows", nargs="*", metavar="ROW", help="default: all")
    add("--out", type=Path, default=Path("benchmark.out"), help="for the results (%(default)s)")
    add("--ranks", type=count, default=2, help="pwg's ranks and NGSolve's threads (%(default)s)")
    add("--repeat", type=count, default=1, help="time this often, and keep the quickest")
    add("--small", action="store_true", help="shrink every problem")
    add("--alone", action="store_true", help="leave NGSolve out of the races")
    add("--page", type=Path, help="a Markdown page whose marked tables are to be replaced")
    for name, meaning in (
        ("--set", "change pwg's cases, as pwg run does"),
        ("--peer", "change a field of NGSolve's jobs: see timing/races.py"),
    ):
        add(name, type=setting, action="append", default=[], metavar="KEY=VALUE", help=meaning)
    options = parser.parse_intermixed_args()
    for kind, given, known in (
        ("row", options.rows, _ROWS),
        ("--peer key", dict(options.peer), [field.name for field in fields(PeerJob)]),
    ):
        if unknown := [name for name in given if name not in known]:
            parser.error(f"there is no {kind} {unknown[0]!r}; choose from {', '.join(known)}")
    options.rows = options.rows or _ROWS
    return options
