"""Python functions that cannot be traced, on domains far from the origin."""

import json
import re
import zlib

import h5py
import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

import pwg
from tests.support import meshes

pytestmark = pytest.mark.filterwarnings("ignore:.*cannot be traced", "ignore:.*div b")
FAR = 500
"""The x and the y of the domain's centre."""


def in_box(x, y):
    return np.maximum(abs(x), abs(y)) <= 1 + 1e-12


def in_l_shape(x, y):
    return in_box(x, y) & ((x <= 1e-12) | (y >= -1e-12))


class Domain:
    """A box or an L-shape, which records any point outside it at which a function is called."""

    def __init__(self, kind, folder):
        self.points_outside = []
        self._contains = in_box if kind == "box" else in_l_shape
        self.mesh = {"box": [[FAR - 1] * 2, [FAR + 1] * 2], "cells": [4, 4]}
        if kind != "box":
            file = meshes.l_shape(folder / "l.msh", bend=lambda x, y: (x + FAR, y + FAR))
            self.mesh = {"file": str(file)}

    def table(self, function):
        """Wrap `function` to act like an interpolator that gives 0 outside its data."""

        def bounded(x, y):
            x, y = np.asarray(x, float) - FAR, np.asarray(y, float) - FAR
            is_inside = self._contains(x, y)
            self.points_outside += zip(x[~is_inside][:1], y[~is_inside][:1])
            return np.where(is_inside, function(x, y), 0)

        return bounded

    def case(self, **changes):
        table = self.table
        tables = {
            "mesh": self.mesh,
            "equation": {
                "diffusion": table(lambda x, y: 1e-3 * (2 + x)),
                "velocity": [table(lambda x, y: 2 + y), table(lambda x, y: 1 + x)],
                "reaction": table(lambda x, y: 1 + x * x),
                "source": table(lambda x, y: np.cos(x + y)),
                "exact": table(lambda x, y: x * y),
            },
            "boundary": {
                "top": {
                    "where": table(lambda x, y: y > 1 - 1e-9),
                    "robin": {"coefficient": table(lambda x, y: 2 + x), "value": table(np.add)},
                },
                "default": {"value": table(lambda x, y: x > 0.3)},
            },
            "quantity": {"some": {"mean": "domain", "weight": table(lambda x, y: 2 + x)}},
            "adapt": {"levels": 1},
        }
        changes = {key.replace("__", "."): value for key, value in changes.items()}
        return pwg.Case.from_dict(tables).with_settings(changes)


@pytest.fixture(params=["box", "L"])
def domain(request, tmp_path):
    return Domain(request.param, tmp_path)


def test_no_function_is_called_outside_the_domain(domain, tmp_path):
    case = domain.case(adapt__relative_tolerance=0.1, quantity__some__tolerance=1e-3)
    pwg.check(case)
    pwg.run(case, tmp_path / "out", monitor=pwg.Monitor())
    pwg.run(case.with_settings({"adapt.levels": 2}), tmp_path / "out", resume=True, verbose=True)
    assert not domain.points_outside


def test_resuming_tells_functions_apart(domain, tmp_path):
    def run(**changes):
        return pwg.run(domain.case(**changes), tmp_path / "out", resume=True, monitor=pwg.Monitor())

    def spot(x, y):
        return np.cos(x + y) + (np.hypot(x + 0.4, y - 0.6) < 0.02)

    first = run().last
    for changes in (
        {"equation__source": domain.table(spot)},
        {"equation__velocity": lambda x, y: (np.asarray(y, float) - FAR + 2, 1)},
        {"boundary__default__value": domain.table(lambda x, y: x > 0.35)},
    ):
        with pytest.raises(pwg.InputError, match="holds another problem"):
            run(**changes)
    assert run().last.level == first.level
    other = run(quantity__some__weight=domain.table(lambda x, y: 2 - x), adapt__levels=2).last
    assert other.level == 2 and other.quantities["some"].value != first.quantities["some"].value


def test_a_checkpoint_without_samples_resumes_with_a_warning(domain, tmp_path):
    pwg.run(domain.case(), tmp_path / "out", monitor=pwg.Monitor())
    with h5py.File(tmp_path / "out/checkpoint.h5", "r+") as file:
        header = json.loads(file["header"][8:].tobytes())
        del header["fingerprint"]["a Python function on the mesh"]
        text = re.sub(r"untraced (Python function )\w", r"\1x", json.dumps(header))
        text = text.encode().ljust(len(file["header"]) - 8)
        file["header"][:] = np.frombuffer(b"%08x" % zlib.crc32(text) + text, np.uint8)
    with pytest.warns(RuntimeWarning) as caught:
        last = pwg.run(domain.case(adapt__levels=2), tmp_path / "out", resume=True).last
    assert last.level == 2 and any("earlier release" in str(each.message) for each in caught)


@pytest.mark.parametrize("seed", range(4))
def test_an_interpolator_that_ends_at_the_walls_works(seed):
    random = np.random.default_rng(seed)
    low = random.normal(size=2).round(2) * 10**seed
    box = np.array([low, low + random.uniform(0.1, 3, 2)])
    table = RegularGridInterpolator(tuple(box.T), np.full((2, 2), 3.0))

    def three(x, y):
        return table((x, y))

    equation = {"diffusion": three, "velocity": [three, three], "reaction": three, "source": 9}
    tables = {"mesh": {"box": box.tolist(), "cells": [7, 5]}, "equation": equation}
    tables |= {"boundary": {"default": {"value": three}}, "adapt": {"levels": 1}}
    assert pwg.solve(pwg.Case.from_dict(tables)).solution(*box.mean(axis=0)) == pytest.approx(3)
