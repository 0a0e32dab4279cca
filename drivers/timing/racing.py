"""Runs the races, and reports them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cache, partial
from importlib.metadata import version

import numpy as np
from matplotlib.figure import Figure

from common.markdown_tables import scientific, table
from timing.bench import Bench, told
from timing.races import RACES, PeerJob, Race
from timing.workers import Result, run_peer


@dataclass(frozen=True)
class Outcome:
    race: Race
    sides: Mapping[str, Result]
    """pwg's result, and NGSolve's if it took part."""


def race(bench: Bench, names: Sequence[str], *, with_peer: bool) -> str:
    """The tables. The picture goes to races.png in the bench's folder."""
    outcomes, timed_peer = [], cache(partial(_timed_peer, bench))
    for name in names:
        entry = RACES[name].shrunk() if bench.is_small else RACES[name]
        entry = replace(entry, peer=replace(entry.peer, **bench.peer_settings))
        goal, problem, settings = entry.peer.goal, entry.peer.problem, entry.settings_for_pwg()
        jobs = [bench.job(problem, {**settings, **each}) | {"goal": goal} for each in entry.choices]
        results = {"pwg": [bench.warmed(name, job) for job in jobs]}
        if with_peer:
            peers = (replace(entry.peer, **each) for each in entry.peer_choices)
            results["NGSolve"] = [each for peer in peers for each in timed_peer(peer)]
        best = {
            side: min(own, key=lambda each: seconds_to(goal, each)[::-1])
            for side, own in results.items()
        }
        outcomes.append(Outcome(entry, best))
    _figure(outcomes).savefig(bench.out / "races.png", dpi=100)
    if not with_peer:
        return _details(outcomes)
    peer = f"NGSolve {version('ngsolve')} has {bench.ranks} threads, and pwg as many ranks."
    return "\n\n".join([_ratios(outcomes, bench), _details(outcomes), peer])


def _timed_peer(bench: Bench, job: PeerJob) -> list[Result]:
    title = f"NGSolve, {job.problem}, k = {job.degree}, {job.marking}"
    return [told(title, each) for each in run_peer(asdict(job), bench.ranks, bench.repeat)]


def seconds_to(goal: float | None, result: Result) -> tuple[float, float]:
    """Until the first level within the goal, and interpolated to the goal itself.

    The second takes away the luck of a level that lands just within the goal. Both are infinite
    if the goal was not reached.
    """
    if goal is None:
        return result.seconds, result.seconds
    if result.failure or not result.laps[-1].meets(goal):
        return math.inf, math.inf
    if len(result.laps) == 1 or result.laps[-2].doubt or not result.laps[-2].error:
        return result.seconds, result.seconds
    errors, seconds = np.log([(lap.error or 0, lap.seconds) for lap in result.laps[:-3:-1]]).T
    return result.seconds, float(np.exp(np.interp(math.log(goal), errors, seconds)))


def _ratios(outcomes: Sequence[Outcome], bench: Bench) -> str:
    rows = []
    for outcome in outcomes:
        goal, target = outcome.race.peer.goal, outcome.race.target
        ours, theirs = (seconds_to(goal, result) for result in outcome.sides.values())
        whole, interpolated = (peer / own for own, peer in zip(ours, theirs))
        rows.append(
            [outcome.race.title]
            + [f"{each:.2f}" if each < math.inf else "not reached" for each in (ours[0], theirs[0])]
            + [_times(whole), _times(interpolated)]
            + ([f"{target:g} ×", bench.verdict(interpolated >= target)] if target else ["", ""])
        )
    header = ["work", "pwg, s", "NGSolve, s", "faster by", "interpolated", "target", "verdict"]
    return table(header, rows)


def _times(ratio: float) -> str:
    return f"{ratio:.2f} ×" if 0 < ratio < math.inf else ""


def _details(outcomes: Sequence[Outcome]) -> str:
    rows = []
    for outcome in outcomes:
        for side, result in outcome.sides.items():
            figures = [result.failure, "", "", "", "", ""]
            if not result.failure:
                last = result.laps[-1]
                error = scientific(last.error or 0, 2) + (" (rough)" if last.doubt else "")
                figures = [last.solver, str(len(result.laps)), f"{last.dofs:,}", error]
                figures += [f"{last.seconds:.2f}", str(last.degree)]
            work = outcome.race.title if side == "pwg" else ""
            rows.append([work, side, *figures[:-1], f"{result.start_up:.1f}", figures[-1]])
    header = ["work", "program", "solver", "solves", "unknowns", "error", "time, s", "start-up, s"]
    return table([*header, "degree"], rows)


def _figure(outcomes: Sequence[Outcome]) -> Figure:
    columns = min(4, len(outcomes))
    rows = math.ceil(len(outcomes) / columns)
    figure = Figure(figsize=(3.6 * columns, 3.3 * rows), layout="constrained")
    for place, outcome in enumerate(outcomes, 1):
        axes = figure.add_subplot(rows, columns, place)
        for (side, result), marker in zip(outcome.sides.items(), "os"):
            laps = [lap for lap in result.laps if lap.error and not lap.doubt]
            seconds, errors = [lap.seconds for lap in laps], [lap.error or 0 for lap in laps]
            axes.loglog(seconds, errors, marker=marker, markersize=4, label=side)
        if outcome.race.peer.goal:
            axes.axhline(outcome.race.peer.goal, color="0.4", linestyle=":", label="goal")
        axes.set_title(outcome.race.title.replace("; ", "\n"), fontsize=10)
        # Whole decades, so that two near points do not look far apart.
        x, y = (np.log10(limits) for limits in (axes.get_xlim(), axes.get_ylim()))
        axes.set_xlim(10 ** np.floor(x[0]), 10 ** np.ceil(x[1]))
        axes.set_ylim(10 ** np.floor(y[0]), 10 ** np.ceil(y[1]))
        is_quantity = outcome.race.peer.problem != "boundary_layer"
        axes.set(
            xlabel="seconds", ylabel="relative bar, or error" if is_quantity else "‖√ε (∇u − ∇ₕuₕ)‖"
        )
        axes.tick_params(which="minor", labelbottom=False, labelleft=False)
        axes.grid(color="0.9")
        axes.legend(frameon=False)
    return figure
