"""Thin cells along wakes, plumes and fronts, against exact answers."""

import numpy as np
import pytest
from scipy import special

import pwg
from pwg.mesh.cutting.along_curve import Uncuttable
from pwg.preprocess.interior_layers import rows
from pwg.preprocess.interior_layers.flow import Flow
from pwg.preprocess.interior_layers.streamlines import Start, follow
from pwg.preprocess.prepare import prepare
from tests.support import flows, meshes
from tests.support.runs import outcome
from tests.support.solving import example, last_step

SQUARE = {"box": [[0, 0], [1, 1]], "cells": [5, 5]}
CLEAN_INLET = {"left": {"value": 0}, "default": {"flux": 0}}
CYLINDER = {"body": {"circle": {"centre": [0, 0], "radius": 1}, "hole": True}}
ROUND_CYLINDER = ["1 - (x^2 - y^2)/(x^2 + y^2)^2", "-2*x*y/(x^2 + y^2)^2"]


def case_of(velocity, boundary=CLEAN_INLET, sensor=None, diffusion=1e-8, **tables):
    equation = {"diffusion": diffusion, "velocity": velocity} | tables.pop("equation", {})
    if sensor:
        tables["quantity"] = {"sensor": {"point": sensor, "relative_tolerance": 1e-4}}
    defaults = {"mesh": SQUARE, "adapt": {"max_dofs": 100_000}}
    return pwg.Case.from_dict(defaults | {"equation": equation, "boundary": boundary} | tables)


def leak(*place):
    return {"leak": {"at": list(place), "rate": 1}}


def plume(along, across, diffusion=1e-8):
    """The thin-layer value at these distances from a unit source in a unit stream."""
    spread = 4 * diffusion * along
    return np.exp(-(across**2) / spread) / np.sqrt(np.pi * spread)


def assert_meets(case, right, doubt=1e-7):
    step = last_step(case)
    (found,) = step.quantities.values()
    assert step.status == "converged" and step.solver != "direct"
    assert abs(found.value - right) <= found.error + doubt * abs(right)
    return step


def notes_on_streamlines(case):
    return [note for note in prepare(case).notes if "streamline" in note or "layer from" in note]


def test_a_streamline_and_its_width_follow_a_stagnation_flow():
    problem = prepare(case_of(["x", "-y"], mesh=SQUARE | {"layers": "off"}))
    line, is_trapped = follow(Flow(problem), Start(np.array([[0.2], [0.9]]), 0.1), 1.0)
    x, y = line.points[:, :-1]
    assert not is_trapped and line.points[0, -1] > 1
    assert np.abs(x * y - 0.18).max() < 1e-6
    # The flow rate within one width is √(2 ε φ), with φ the potential since the start.
    widths = np.sqrt(1e-8 * (x**2 - y**2 + 0.77)) / np.hypot(x, y)
    assert line.widths[:-1][x > 0.4] == pytest.approx(widths[x > 0.4], rel=0.03)


@pytest.mark.mpi
def test_a_curved_plume_has_the_k0_solution_on_the_same_mesh_on_any_ranks():
    from mpi4py import MPI

    case = example("plume", adapt__max_dofs=100_000)
    step = assert_meets(case, 1334.41846292, 1e-10)
    assert step.cells == last_step(case, comm=MPI.COMM_SELF).cells
    assert step.solver == "gmres" and step.iterations <= 40


def test_a_cylinders_wake_has_boussinesqs_value():
    right = 2 / np.pi * np.arctan(np.sqrt(4 / 3.2))
    assert_meets(example("wake", adapt__max_dofs=200_000), right, 1e-6)


@pytest.mark.parametrize("kind", ["value", "inflow"])
@pytest.mark.parametrize("place", [0.4, 0.37])
def test_two_streams_mix_from_a_jump(kind, place):
    boundary = {"left": {kind: f"y > {place}"}, "default": {"flux": 0}}
    case = case_of([1, 0], boundary, [0.8, place + 1e-4])
    assert assert_meets(case, special.erfc(-1e-4 / np.sqrt(3.2e-8)) / 2).dofs < 40_000


def test_a_narrow_source_on_a_gmsh_mesh(tmp_path):
    source = "exp(-((x - 0.2)^2 + (y - 0.45)^2)/1e-8)/(pi*1e-8)"
    mesh = {"file": str(meshes.unstructured_square(tmp_path / "a.msh"))}
    boundary = {"in": {"where": "x < 1e-9", "value": 0}, "default": {"flux": 0}}
    case = case_of([1, 0], boundary, [0.8, 0.4501], mesh=mesh, equation={"source": source})
    # The source is as wide as the plume of a point 0.25 further upstream.
    assert_meets(case, plume(0.85, 1e-4))


def test_a_plume_on_the_cells_of_a_cfd_result(tmp_path):
    data = flows.finite_volumes(tmp_path / "a.vtu", lambda x, y: np.array([1 + 0 * x, 0.1 + 0 * y]))
    inlets = {"in": {"where": "x < 1e-9 or y < 1e-9", "value": 0}, "default": {"flux": 0}}
    tables = {"mesh": {"file": str(data)}, "point_source": leak(0.5, 0.3)}
    case = case_of({"file": str(data)}, inlets, [3.5, 0.6], 1e-7, adapt={}, **tables)
    assert assert_meets(case, plume(3.03, 0, 1e-7), 1e-6).dofs < 150_000


@pytest.mark.parametrize(
    ("axis", "right"),
    [({}, 2 * plume(0.6, 1e-4)), ({"axis": "x"}, plume(0.6, 1e-4) * plume(0.6, 0))],
)
def test_a_plume_along_a_plane_of_symmetry_or_an_axis(axis, right):
    case = case_of([1, 0], sensor=[0.8, 1e-4], mesh=SQUARE | axis, point_source=leak(0.2, 0))
    assert assert_meets(case, right).dofs < 30_000


def test_opposed_jets_mix_along_the_separatrix():
    boundary = {"left": {"value": 0}, "right": {"value": 1}, "default": {"flux": 0}}
    case = case_of(["-x", "y"], boundary, [1e-4, 0.5], mesh={"box": [[-1, -1], [1.1, 1.2]]})
    assert assert_meets(case, special.ndtr(1)).dofs < 30_000


@pytest.mark.parametrize("gap", [2e-4, 1e-3, 1e-2])
def test_two_plumes_may_run_close_together(gap):
    sources = leak(0.2, 0.3) | {"other": {"at": [0.2 - 0.6 * gap, 0.3 + 0.8 * gap], "rate": 1}}
    inlets = CLEAN_INLET | {"bottom": {"value": 0}}
    case = case_of([0.8, 0.6], inlets, [0.68, 0.66], point_source=sources)
    assert_meets(case, plume(0.6, 0) + plume(0.6, gap))


def test_a_plume_that_hits_a_cold_cylinder_loses_its_share():
    boundary = {"body": {"value": 0}, "left": {"value": 0}, "default": {"flux": 0}}
    boundary["sides"] = {"where": "x > 0 and abs(y) > 2.999", "inflow": 0}
    case = case_of(
        ROUND_CYLINDER,
        boundary,
        diffusion=1e-7,
        mesh={"box": [[-3, -3], [3, 3]]},
        shape=CYLINDER,
        point_source=leak(-2.5, 0),
        quantity={"lost": {"flux": "body", "relative_tolerance": 1e-3}},
    )
    # In the potential's coordinates, this is a random walk that meets a plate from 0.9 to 4.9.
    assert_meets(case, 2 / np.pi * np.arctan(np.sqrt(4 / 0.9)), 1e-6)


def test_a_plume_that_closes_on_itself_adds_up_its_turns():
    case = case_of(
        ["-y", "x"],
        {"default": {"value": 0}},
        diffusion=1e-7,
        shape={"disc": {"circle": {"centre": [0, 0], "radius": 1}}},
        mesh={},
        equation={"reaction": 0.5},
        point_source=leak(0.5, 0),
        quantity={"sensor": {"point": [-0.5, 0], "relative_tolerance": 1e-2}},
        adapt={"max_dofs": 200_000},
    )
    times = np.pi * np.arange(1, 99, 2)
    assert_meets(case, (np.exp(-times / 2) * plume(times, 0, 1e-7)).sum() / 0.5, 1e-5)


def test_layers_go_on_through_periodic_sides():
    case = case_of(
        ["sin(x)*cos(y)", "-cos(x)*sin(y)"],
        {"right": {"periodic": "left"}, "top": {"periodic": "bottom"}},
        diffusion=1e-5,
        mesh={"box": [[0, 0], ["2*pi", "2*pi"]], "cells": [5, 5]},
        equation={"source": "sin(x)", "mean": 0},
    )
    mesh = prepare(case).mesh
    assert (mesh.across >= 0).all()
    at_seam = mesh.is_seam.any(axis=1)
    assert mesh.maps.widths()[at_seam].max() < 0.02


def test_only_layers_that_matter_get_rows():
    def notes(**tables):
        return notes_on_streamlines(case_of([1, 0], point_source=leak(0.2, 0.3), **tables))

    assert "from a point source at (0.2, 0.3)" in notes(sensor=[0.8, 0.31])[0]
    assert notes() and notes(quantity={"top": {"maximum": "right", "tolerance": 1}})
    assert not notes(sensor=[0.8, 0.6])
    assert not notes(quantity={"out": {"flux": "right", "tolerance": 1e-3}})
    assert not notes(diffusion=1e-3) and not notes(mesh=SQUARE | {"layers": "off"})
    assert not notes_on_streamlines(case_of([1, 0], {"default": {"value": "x*y"}}))


def test_rows_never_crowd_out_a_limit_on_the_unknowns():
    case = case_of([1, 0], point_source=leak(0.2, 0.3), adapt={"max_dofs": 900})
    assert "adapt.max_dofs leaves no room" in notes_on_streamlines(case)[0]
    assert last_step(case).status == "max_dofs"


def test_a_cut_that_fails_is_told_and_the_rest_gets_rows(monkeypatch):
    cut_within, place = rows.cut_within, np.array([0.3, 0.3])

    def failing_at_one_place(mesh, curve, *limits):
        if curve.is_near(place[:, None], np.array([0.01]))[0]:
            raise Uncuttable(place)
        return cut_within(mesh, curve, *limits)

    monkeypatch.setattr(rows, "cut_within", failing_at_one_place)
    failed, fitted = notes_on_streamlines(case_of([1, 0], point_source=leak(0.2, 0.3)))
    assert "no thin cells near (0.3, 0.3)" in failed and "along 1 streamline" in fitted


def test_a_smeared_wake_gives_its_sensor_no_false_bar():
    settings = {"mesh__layers": ["cylinder"], "adapt__max_dofs": 40_000, "method__degree": 2}
    case = example("wake", quantity__sensor={"point": [5, 0], "tolerance": 0.05}, **settings)
    for step in pwg.adapt(case, monitor=pwg.Monitor()):
        found = step.quantities["sensor"]
        assert found.error is None or abs(found.value - 0.53544) <= found.error


@pytest.mark.mpi
def test_a_resumed_run_keeps_its_rows(shared_path):
    case = example("plume", method__degree=2, adapt__marking="fraction", adapt__levels=1)
    pwg.run(case, shared_path / "whole")
    pwg.run(case.with_settings({"adapt.levels": 0}), shared_path / "parts")
    pwg.run(case, shared_path / "parts", resume=True)
    assert outcome(shared_path / "parts") == pytest.approx(outcome(shared_path / "whole"), rel=1e-5)


def loosely(**definition):
    return {"quantity": {"sensor": definition | {"relative_tolerance": 0.1, "tolerance": 100}}}


def test_a_plume_is_followed_through_a_periodic_side():
    boundary = {"left": {"value": 0}, "right": {"flux": 0}, "top": {"periodic": "bottom"}}
    tables = {"mesh": {"box": [[0, 0], [2, 1]]}, "point_source": leak(0.2, 0.63)}
    assert_meets(
        case_of([0.8, 0.6], boundary, **tables, **loosely(point=[1.4, 0.53])), plume(1.5, 0)
    )


def test_a_plume_is_followed_round_an_insulated_body():
    boundary = CLEAN_INLET | {"sides": {"where": "x > 0 and abs(y) > 2.999", "inflow": 0}}
    tables = {"mesh": {"box": [[-3, -3], [6, 3]]}, "shape": CYLINDER, "point_source": leak(-2.5, 0)}
    case = case_of(ROUND_CYLINDER, boundary, **tables, **loosely(point=[4, 0]))
    # The potential x + 1/x is the distance that counts.
    assert_meets(case, plume(4.25 + 2.9, 0))


@pytest.mark.parametrize("kind", ["weight", "region", "line"])
def test_a_small_probe_or_a_line_in_a_plume_gets_rows(kind):
    patch = "abs(x - 0.8) < 0.001 and abs(y - 0.3) < 0.001"
    tables, right = {
        "weight": (loosely(mean="domain", weight=patch), 500),
        "region": (loosely(mean="probe") | {"region": {"probe": {"where": patch}}}, 500),
        "line": (
            loosely(maximum="cut") | {"line": {"cut": {"from": [0.7, 0.1], "to": [0.9, 0.5]}}},
            plume(0.6, 0),
        ),
    }[kind]
    assert_meets(case_of([1, 0], point_source=leak(0.2, 0.3), **tables), right, 1e-6)


def test_a_front_beside_a_grid_line_gets_rows():
    boundary = {"left": {"value": "y > 0.437"}, "default": {"flux": 0}}
    assert notes_on_streamlines(
        case_of([1, 0], boundary, [0.9, 0.4372], 1e-7, mesh={"box": SQUARE["box"]})
    )


def test_a_sensor_in_the_tail_of_a_plume_meets_a_relative_tolerance():
    offset = (complex(0.8, 0.2252) ** 2 - complex(0.2, 0.9) ** 2) / 4e-9
    decay = np.exp(-(offset.imag**2) / (abs(offset) + offset.real))
    right = special.k0e(abs(offset)) * decay / (2e-9 * np.pi)
    assert_meets(example("plume", equation__diffusion=1e-9, adapt__max_dofs=200_000), right)
