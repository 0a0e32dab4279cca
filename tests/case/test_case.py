"""Defaults, overrides, refusals and the saved copy of a case."""

import pickle
import tomllib

import numpy as np
import pytest

import pwg
from tests.case.samples import EXAMPLES, MINIMAL, case_with, meaning

RICH = {
    "parameters": {"ε": "1e-3", "L": 2, "ramp": "x/L"},
    "mesh": {"box": [[0, 0], ["L", 1]], "y": [0, "1/3", 1], "layers": ["top", 7]},
    "equation": {"diffusion": "ε", "velocity": ("ramp", np.float64(1))},
    "region": {"a.b": {"exact": "x*y^2"}, "plain": {}},
    "boundary": {
        'say "\\hot"\n': {"robin": {"coefficient": 2, "value": "ramp"}, "where": "x < 1"},
        7: {"inflow": 1},
    },
    "adapt": {"tolerance": 1e-4, "max_dofs": 5e6, "walltime": "1-00:00:30"},
    "output": {"every_level": True},
}


def test_defaults_are_filled_in():
    assert tomllib.loads(case_with({}).to_toml()) == {
        "mesh": {"box": [[0, 0], [1, 1]], "cells": [16, 16], "refine": 0, "layers": "auto"},
        "equation": {"diffusion": 1, "velocity": [0, 0], "reaction": 0, "source": 0},
        "boundary": {"default": {"value": 0}},
        "method": {"degree": 2, "stabilizer": "robust"},
        "adapt": {"marking": "fraction", "fraction": 0.25, "levels": 6},
        "solver": {"kind": "gmres"},
        "output": {"every_level": False},
    }


def test_defaults_follow_other_keys():
    assert case_with({"adapt.marking": "bulk"}).adapt.fraction == 0.5
    assert case_with({"adapt.tolerance": 1}).adapt.levels == 30
    assert case_with({"adapt.relative_tolerance": 1}).adapt.levels == 30
    assert case_with({"method.stabilizer": "lin"}).mesh.layers == "off"
    assert case_with({"equation.exact": "x^2"}).equation.source.constant == -2
    assert case_with({"equation.exact": "x^2", "equation.source": 5}).equation.source.constant == 5


def test_a_region_inherits_the_rest_and_derives_its_own_source():
    case = case_with({"equation.exact": "x^2", "region.steel.diffusion": 45})
    assert case.regions["steel"].source.constant == -90
    assert case.regions["steel"].exact(3, 0) == 9


@pytest.mark.parametrize("given", [*sorted(EXAMPLES.glob("*.toml")), RICH], ids=lambda _: "")
def test_a_saved_case_is_the_same_case(given, tmp_path):
    case = pwg.Case.from_dict(given) if given is RICH else pwg.Case.from_file(given)
    (tmp_path / "case.toml").write_text(case.to_toml(), "utf-8")
    for copy in (pwg.Case.from_file(tmp_path / "case.toml"), pickle.loads(pickle.dumps(case))):
        assert meaning(copy) == meaning(case)
        assert (copy.to_toml(), copy.fingerprint()) == (case.to_toml(), case.fingerprint())


def test_a_case_does_not_change_with_its_dictionary_or_its_copies():
    document = {**MINIMAL, "method": {"degree": 3}}
    case = pwg.Case.from_dict(document)
    assert document["method"] == {"degree": 3}
    document["method"]["degree"] = 4
    assert case.with_settings({"method.degree": 5}).method.degree == 5
    assert case.with_settings({}).method.degree == 3


def test_a_parameter_reaches_all_that_depends_on_it():
    case = pwg.Case.from_dict(RICH).with_settings({"parameters.L": 4})
    assert case.mesh.grid[0][-1] == 4
    assert case.equation.velocity[0](1, 0) == 0.25
    assert dict(case.parameters) == {"ε": 1e-3, "L": 4, "ramp": "x/L"}


def test_an_override_replaces_its_alternatives():
    assert case_with({"boundary.default.flux": 1}).boundaries["default"].kind == "flux"
    assert case_with({"mesh.file": "a.msh"}).mesh.grid is None
    lines = case_with({"mesh.x": [0, 1, 4], "mesh.y": np.arange(2)})
    assert lines.mesh.grid == ((0, 1, 4), (0, 1))
    assert lines.with_settings({"mesh.cells": [2, 1]}).mesh.grid == ((0, 2, 4), (0, 1))
    assert case_with({"method.degree": 5}).with_settings({"method.degree": None}).method.degree == 2


@pytest.mark.parametrize("key", ["Hot side", '"Hot side"', "'Hot side'"])
def test_names_in_keys(key):
    assert "Hot side" in case_with({f"boundary.{key}.value": 1}).boundaries


def test_fingerprints_see_the_problem_and_not_its_spelling():
    def fingerprint(source, **settings):
        document = {**MINIMAL, "parameters": {"a": 2, "idle": 0}}
        settings = {key.replace("__", "."): value for key, value in settings.items()}
        case = pwg.Case.from_dict(document)
        return case.with_settings({"equation.source": source, **settings}).fingerprint()

    first = fingerprint("a*pi*x^2")
    assert first == fingerprint("a * PI * x**2.0", parameters__idle=1, adapt__levels=9)
    assert first == fingerprint("a*pi*x^2", parameters__a="4/2", equation__reaction="0")
    assert first != fingerprint("a*pi*x^3")
    assert first != fingerprint("a*pi*x^2", parameters__a=2.000001)
    assert first != fingerprint("a*pi*x^2", boundary__default__flux=0)
    assert first != fingerprint("a*pi*x^2", method__degree=3)


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("00:30:00", 1800), ("1-12", 129600), ("2:30", 150), (5, 300), ("1h 30min", 5400), ("9s", 9)],
)
def test_wall_times(text, seconds):
    assert case_with({"adapt.walltime": text}).adapt.walltime == seconds


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("equaton.source", 1, "equaton: unknown section; did you mean 'equation'"),
        ("equation.difusion", 1, "equation.difusion: unknown key; did you mean 'diffusion'"),
        ("adapt.degree", 1, r"adapt.degree: unknown key; it belongs under \[method\]"),
        ("adapt.levls", None, "adapt.levls: unknown key"),
        ("parameters.eps", 1, "parameters.eps: the case has no such parameter"),
        ("parameters", {"x": 1}, "parameters.x: .* already has a meaning"),
        ("parameters", {"a": "b", "b": "a"}, "parameters.[ab]: its definition is circular"),
        ("equation.diffusion", None, "equation.diffusion: this key is required"),
        ("equation.velocity", 1, "equation.velocity: expected two components"),
        ("equation.velocity", [0, 5, 1], "equation.velocity: .* not a comma"),
        ("equation.velocity", [1, "2y"], r"equation.velocity\[1\]: an operator is missing"),
        ("boundary.left", 1, "boundary.left: expected a table"),
        ("boundary.left.where", "x < 1", "boundary.left: it has no condition"),
        ("boundary.left", {"value": 1, "flux": 0}, "boundary.left: it has value and flux"),
        ("boundary.left.dirichlet", 1, "boundary.left.dirichlet: unknown key; choose from value"),
        ("boundary.left.robin", 1, "boundary.left.robin: expected {coefficient"),
        ("boundary.left.robin.value", 1, "boundary.left.robin.coefficient: this key is required"),
        ("boundary.default.where", "x < 1", "boundary.default.where: `default` covers all edges"),
        ("mesh", {}, "mesh.box: give `box`"),
        ("mesh.box", [[0, 1], [0, 1]], "mesh.box: x runs from 0 to 0; give the lower left"),
        ("mesh.box", [[0, 0, 0], [1, 1, 1]], "mesh.box: .* 2D"),
        ("mesh.cells", [0, 1], "mesh.cells: expected a whole number from 1"),
        ("mesh.cells", [2000, 2000], "mesh.cells: .* at most 1,000,000"),
        ("mesh.x", [0, 0, 5, 1], "mesh.x: grid lines must increase, .* not a comma"),
        ("mesh.x", [0, 2], "mesh.x: the lines run from 0.0 to 2.0, but `box`"),
        ("mesh.refine", 16, "mesh.refine: .* from 0 to 15"),
        ("mesh.layers", "top", "mesh.layers: .* not a list"),
        ("method.degree", 9, "method.degree: .* from 1 to 8, not 9"),
        ("method.degree", 2.5, "method.degree: expected a whole number"),
        ("method.degree", "x", "method.degree: .* depends on x or y"),
        ("method.stabilizer", "robst", "method.stabilizer: .* did you mean 'robust'"),
        ("adapt.fraction", 25, "adapt.fraction: .* at most 1"),
        ("adapt.tolerance", 0, "adapt.tolerance: expected a number above 0"),
        ("adapt.walltime", "soon", "adapt.walltime: expected a time"),
        ("output.every_level", "yes", "output.every_level: expected true or false"),
        ("mesh.box.x", 1, "cannot set mesh.box.x: mesh.box is not a table"),
        ("adapt..levels", 1, "cannot set .* a key looks like"),
    ],
)
def test_refusals_name_the_key_and_the_cause(key, value, message):
    with pytest.raises(pwg.InputError, match=f"^case: {message}"):
        case_with({key: value})


def test_any_value_at_any_key_is_taken_or_refused_politely():
    def keys(table, *path):
        for key, value in table.items():
            yield (*path, key)
            if isinstance(value, dict):
                yield from keys(value, *path, key)

    document = tomllib.loads(case_with({"mesh.cells": [1, 1]}).to_toml())
    document["boundary"]["a"] = {"robin": {"coefficient": 1, "value": 1}, "where": 1}
    case = pwg.Case.from_dict(document)
    further = ["parameters", "region", "region.a", "mesh.x", "mesh.file", "adapt.walltime"]
    odd = [None, True, -1, 1e308, "", "\0", b"1", 1j, [], [[]], [{}, {}], {}, {"a": {}}, len]
    for key in [*map(".".join, keys(document)), *further]:
        for value in odd:
            try:
                tomllib.loads(case.with_settings({key: value}).to_toml())
            except pwg.InputError as error:
                assert str(error).startswith("case: ")


def test_solving_changes_nothing_in_a_case(tmp_path):
    """Two meshes, one after the other, share the same function and the same table."""
    rows = [f"{x / 4},{y / 4},{x + y}" for x in range(9) for y in range(9)]
    (tmp_path / "t.csv").write_text("\n".join(["x,y,q", *rows]))
    case = pwg.Case.from_dict(
        {
            "parameters": {"q": {"file": str(tmp_path / "t.csv")}},
            "mesh": {"box": [[0, 0], [1, 1]], "cells": [2, 2]},
            "equation": {"diffusion": lambda x, y: np.interp(x, [0, 1], [1, 2]), "source": "q"},
            "boundary": {"default": {"value": 0}},
            "adapt": {"levels": 0},
        }
    )
    parts = case, case.equation.diffusion, case.equation.source, *case.file_data
    before = [dict(vars(part)) for part in parts]
    list(pwg.adapt(case, monitor=pwg.Monitor()))
    assert [vars(part) for part in parts] == before and not case.equation.source.inputs
