"""Cases and meshes for tests of the solver."""

from contextlib import contextmanager
from pathlib import Path

import numpy as np
from mpi4py import MPI

import pwg
from pwg.adaptivity.cycle import Cycle
from pwg.adaptivity.loop import prepare_together
from pwg.adaptivity.phases import Clock
from pwg.fem.form import Form
from pwg.mesh.forest.forest import Forest
from pwg.solvers.strategies import SolverFallback

EXAMPLES = Path(pwg.__file__).parent / "examples"
WORLD = MPI.COMM_WORLD


def example(name, folder=EXAMPLES, **overrides):
    """A bundled case. In the overrides' names, `__` stands for a dot."""
    settings = {key.replace("__", "."): value for key, value in overrides.items()}
    return pwg.Case.from_file(folder / f"{name}.toml", settings)


def known_case(name, **overrides):
    """One of tests/cases, each of which says what is right."""
    return example(name, Path(__file__).parents[1] / "cases", **overrides)


def last_step(case, monitor=None, comm=WORLD):
    *_, last = pwg.adapt(case, comm, monitor=monitor or pwg.Monitor())
    return last


def box_case(equation, cells=(2, 2), **tables):
    """A case on the unit square, without layers."""
    mesh = {"box": [[0, 0], [1, 1]], "cells": list(cells), "layers": "off"}
    return pwg.Case.from_dict({"mesh": mesh, "equation": equation, **tables})


def polynomial(degree, seed=0):
    """A formula with every monomial up to `degree`."""
    random = np.random.default_rng(seed)
    powers = [(i, j) for i in range(degree + 1) for j in range(degree + 1 - i)]
    return " + ".join(f"({random.uniform(-1, 1):.3f})*x^{i}*y^{j}" for i, j in powers)


def random_marks(cells, seed, share=0.3):
    """Marks that depend on the cells' addresses alone, and so not on the ranks."""
    weights = np.random.default_rng(seed).uniform(1, 100, 4)
    return np.abs(1e4 * np.sin((cells.addresses + 1) @ weights)) % 1 < share


@contextmanager
def refined_forest(mesh, rounds, comm=WORLD):
    """A forest refined by each of `rounds`, which are functions from cells to marks."""
    forest = Forest(comm, mesh)
    for choose in rounds:
        forest.refine(choose(forest.cells))
    yield forest
    forest.destroy()


def random_rounds(seed, count=3):
    def choose(cells, seed):
        is_first = ~cells.addresses[:, [0, 2, 3]].any(axis=1)
        return random_marks(cells, seed) | is_first

    return [lambda cells, i=i: choose(cells, 100 * seed + i) for i in range(count)]


@contextmanager
def form_on(case, rounds, comm=WORLD):
    """The form on the mesh that `rounds` make."""
    problem = prepare_together(case, comm)
    with refined_forest(problem.mesh, rounds, comm) as forest:
        form = Form.on(problem, forest.cells, forest.skeleton(), case.method.degree)
        yield form
        form.space.skeleton.destroy()


def solve_on(case, rounds, comm=WORLD):
    """One solve, on the mesh that `rounds` make."""
    monitor = pwg.Monitor()
    with form_on(case, rounds, comm) as form:
        cycle = Cycle(
            form, None, SolverFallback(form.problem, monitor), Clock(comm, 0, monitor), monitor
        )
        solved, bars = cycle.solve()
        estimate = cycle.estimate(solved, bars)
        return cycle.report(solved, estimate, cycle.mark(solved, estimate))


def solve_on_random_mesh(case, comm=WORLD, seed=0):
    return solve_on(case, random_rounds(seed), comm)


class Listener(pwg.Monitor):
    """Keeps what the loop says."""

    def __init__(self):
        self.notes, self.warnings = [], []

    def note(self, text):
        self.notes.append(text)

    def warning(self, text):
        self.warnings.append(text)
