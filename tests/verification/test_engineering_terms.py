"""The advective form, capacity, bodies of revolution, tensors, interfaces and point sources."""

import math
import re

import numpy as np
import pytest
from scipy.special import k0e

import pwg
from tests.support import meshes
from tests.support.solving import (
    Listener,
    box_case,
    example,
    known_case,
    last_step,
    polynomial,
    solve_on_random_mesh,
)

TENSOR = [["2 + x", "0.5*y"], ["0.5*y", "1 + x*y"]]
TERMS = {
    "advective": ({"form": "advective", "velocity": ["1 + x^2", "x*y"]}, {}),
    "capacity": ({"capacity": "2 + sin(x)", "velocity": ["1 + y", "x"]}, {}),
    "tensor": ({"diffusion": TENSOR}, {}),
    "about x": ({"velocity": ["1 + x", "y"], "reaction": 1}, {"axis": "x"}),
    "all at once": (
        {"diffusion": TENSOR, "form": "advective", "capacity": 2, "velocity": ["x", "1 - x^2"]},
        {"axis": "y"},
    ),
}


def bar_covers(step, name, reference, uncertainty=0.0):
    """Return whether the run converged, with the reference value within the quantity's error bar.

    `uncertainty` is that of the reference value.
    """
    found = step.quantities[name]
    return step.status == "converged" and abs(found.value - reference) <= found.error + uncertainty


def rates(case):
    """Return the rates of convergence in L2 and in the energy norm, under uniform refinement."""
    *_, coarse, fine = pwg.adapt(
        case.with_settings({"adapt.marking": "uniform", "adapt.levels": 2}), monitor=pwg.Monitor()
    )
    assert 0.5 < fine.effectivity < 6 and fine.imbalance < 1e-9
    return [
        math.log2(getattr(coarse, name) / getattr(fine, name))
        for name in ("error_l2", "error_energy")
    ]


@pytest.mark.parametrize("degree", [1, 3])
@pytest.mark.parametrize("term", TERMS)
def test_optimal_rates_on_a_gmsh_mesh(term, degree, tmp_path):
    equation, mesh = TERMS[term]
    exact = "cos(2*x)*cos(3*y)*exp(x^2*y^2)"
    if term == "all at once":  # A tensor must not drive a flux through the axis.
        equation = {**equation, "diffusion": [["2 + y", "x*y/2"], ["x*y/2", 1]]}
    mesh = {"file": meshes.distorted_square(tmp_path / "square.msh"), **mesh}
    document = {"mesh": mesh, "equation": {"diffusion": 0.5, **equation, "exact": exact}}
    l2, energy = rates(pwg.Case.from_dict({**document, "method": {"degree": degree}}))
    assert l2 > degree + 0.8 and energy > degree - 0.15


def two_materials(path, resistance, partition, **tables):
    """Return a case whose diffusion jumps from 1 to 4 at an interface along x = ½.

    Its exact solution satisfies u₁ = partition × u₂ + resistance × the flux there.
    """
    flux = "(-sin(y))"
    regions = {
        "near": {
            "diffusion": 1,
            "exact": f"{partition}*cos(y) + ({resistance})*{flux} + sin(x - 0.5)*sin(y)",
        },
        "far": {"diffusion": 4, "exact": "cos(y)*cosh(x - 0.5) + sin(x - 0.5)*sin(y)/4"},
    }
    interface = {
        "joint": {"resistance": resistance, "partition": partition, "between": ["near", "far"]}
    }
    mesh = meshes.write_msh(
        path,
        *meshes.grid(4, 4),
        meshes.SQUARE_SIDES,
        regions={"near": lambda x, y: x < 0.5, "far": lambda x, y: x > 0.5},
    )
    document = {"mesh": {"file": mesh}, "equation": {"diffusion": 1}, "region": regions}
    return pwg.Case.from_dict({**document, "interface": interface, **tables})


@pytest.mark.parametrize(("resistance", "partition"), [("0.3*(1 + y)", 1), (0, 0.02), (5, 7)])
def test_optimal_rates_across_an_interface(resistance, partition, tmp_path):
    l2, energy = rates(two_materials(tmp_path / "two.msh", resistance, partition))
    assert l2 > 2.8 and energy > 1.85


@pytest.mark.mpi
def test_bars_hold_across_an_interface_with_hanging_edges(shared_path):
    from mpi4py import MPI

    quantity = {"through": {"flux": "joint", "out_of": "far"}, "behind": {"point": [0.501, 0.3]}}
    quantity = {name: {**each, "tolerance": 1e-7} for name, each in quantity.items()}
    path = shared_path / f"{MPI.COMM_WORLD.rank}.msh"
    step = last_step(two_materials(path, 2, 0.1, quantity=quantity, method={"degree": 4}))
    assert bar_covers(step, "through", 1 - math.cos(1))
    assert bar_covers(
        step, "behind", math.cos(0.3) * math.cosh(0.001) + math.sin(0.001) * math.sin(0.3) / 4
    )


@pytest.mark.mpi
@pytest.mark.parametrize("form", ["conservative", "advective"])
def test_a_polynomial_is_exact_with_a_tensor_about_an_axis(form):
    equation = {"diffusion": [[2, 0.5], [0.5, 1]], "velocity": ["1 + x", "y"], "form": form}
    case = box_case({**equation, "exact": polynomial(3)}, method={"degree": 3})
    step = solve_on_random_mesh(
        case.with_settings({"mesh.box": [[0, 0.5], [1, 2]], "mesh.axis": "x"})
    )
    assert step.error_energy < 1e-8 and step.solution.area == pytest.approx(math.pi * 3.75)


def test_total_flux_closes_a_wall_without_a_warning():
    equation = {"diffusion": 1, "velocity": [3, 0]}
    boundary = {"left": {"value": 300}, "right": {"total_flux": 2}, "default": {"flux": 0}}
    quantity = {"end": {"mean": "right", "relative_tolerance": 1e-9}}
    step = last_step(
        box_case(equation, boundary=boundary, quantity=quantity), listener := Listener()
    )
    assert bar_covers(step, "end", (300 + 2 / 3) * math.exp(3) - 2 / 3) and not listener.warnings
    assert step.solution.flux("right") == pytest.approx(-2, abs=1e-7)


SPEEDING_UP = [
    ["1 + x", 0],
    ["where(x + y/3 < 0.61, 1, 2)", "where(x < 0.5, 0.3*sin(7*y), 0)*y*(1 - y)"],
]


@pytest.mark.mpi
@pytest.mark.parametrize("velocity", SPEEDING_UP)
def test_the_advective_form_keeps_a_constant(velocity, monkeypatch):
    from pwg.problem.analysis.offset import Offset

    monkeypatch.setattr("pwg.preprocess.prepare.find_offset", lambda *_, **__: Offset())
    equation = {"diffusion": 1e-3, "velocity": velocity, "form": "advective"}
    step = solve_on_random_mesh(
        box_case(equation, boundary={"left": {"value": 300}, "default": {"flux": 0}})
    )
    assert step.u_min == pytest.approx(300, abs=1e-8) == step.u_max
    assert abs(step.solution.balance) < 1e-8


@pytest.mark.parametrize(
    ("equation", "warns"),
    [
        ({"velocity": ["1 + x", 0]}, True),
        ({"velocity": ["where(x < 0.3, 1, 2)", 0]}, True),
        ({"velocity": [1, 0], "capacity": "1 + x/1000"}, True),
        ({"velocity": ["1 + x", 0], "form": "conservative"}, False),
        ({"velocity": ["1 + x", 0], "form": "advective"}, False),
        ({"velocity": ["1 + x", 0], "reaction": -1}, False),
        ({"velocity": ["1 + sin(pi*x)*cos(pi*y)/3", "-cos(pi*x)*sin(pi*y)/3"]}, False),
    ],
)
def test_a_divergence_that_matters_is_named(equation, warns):
    boundary = {"left": {"value": "300 + y"}, "default": {"flux": 0}}
    case = box_case({"diffusion": 1e-3, **equation}, boundary=boundary)
    text = pwg.check(case.with_settings({"mesh.layers": "auto"}))
    assert ("acts as a source or sink" in text and 'form = "advective"' in text) == warns


def test_regions_of_either_form_may_meet(tmp_path):
    case = two_materials(tmp_path / "two.msh", 0, 1).with_settings({"interface.joint": None})
    changes = {"equation.velocity": ["2 + x", "y^2"], "region.near.form": "advective"}
    l2, energy = rates(case.with_settings(changes))
    assert l2 > 2.8 and energy > 1.85


def test_the_chip_is_the_same_with_a_capacity():
    step = pwg.solve(example("chip"))
    assert bar_covers(step, "hottest", 293.15 + 13.545, 5e-4)
    assert bar_covers(step, "mixed", 293.15 + 1000 / 418)


def graetz(length):
    """Solve for pipe flow, with x in units of D Pe, so that the bulk mean falls as exp(-4 Nu x)."""
    mesh = {"box": [[0, 0], [length, 0.5]], "cells": [4, 2], "axis": "x"}
    equation = {"diffusion": [[1e-12, 0], [0, 1]], "velocity": ["2*(1 - 4*y^2)", 0]}
    boundary = {"left": {"inflow": 1}, "top": {"value": 0}, "right": {"flux": 0}}
    quantity = {"bulk": {"bulk": "right", "relative_tolerance": 4e-8}}
    return pwg.solve(
        pwg.Case.from_dict(
            {"mesh": mesh, "equation": equation, "boundary": boundary, "quantity": quantity}
        )
    )


def test_graetz_flow_in_a_pipe():
    short, long = (graetz(length).quantities["bulk"] for length in (0.3, 0.6))
    uncertainty = (short.error / short.value + long.error / long.value) / 1.2 + 5e-9
    assert short.met and long.met
    assert math.log(short.value / long.value) / 1.2 == pytest.approx(3.65679346, abs=uncertainty)


def test_the_axisymmetric_problem_of_nafems():
    document = {
        "mesh": {"box": [[0.02, 0], [0.1, 0.14]], "cells": [4, 7], "axis": "y"},
        "equation": {"diffusion": 52},
        "boundary": {"left": {"flux": "5e5*(0.04 < y < 0.1)"}, "default": {"value": 273.15}},
        "quantity": {"T": {"point": [0.04, 0.04], "tolerance": 1e-6}},
    }
    step = pwg.solve(pwg.Case.from_dict(document))
    assert bar_covers(step, "T", 332.970514, 5e-7)
    assert step.solution.flux("left") == pytest.approx(-5e5 * 2 * math.pi * 0.02 * 0.06)
    assert step.solution.profile("left", 3).flux_density[1] == pytest.approx(-5e5)


def test_a_disc_electrode():
    field = "1 - 2/pi*asin(2/(hypot(x - 1, y) + hypot(x + 1, y)))"
    boundary = {
        "disc": {"where": "y < 1e-9 and x < 1", "value": 0},
        "plane": {"where": "y < 1e-9 and x > 1", "flux": 0},
    }
    document = {
        "mesh": {"box": [[0, 0], [3, 3]], "cells": [3, 3], "axis": "y"},
        "equation": {"diffusion": 1},
        "boundary": {**boundary, "default": {"value": field}},
        "quantity": {"current": {"flux": "disc", "relative_tolerance": 1e-6}},
    }
    assert bar_covers(pwg.solve(pwg.Case.from_dict(document)), "current", 4)


@pytest.mark.parametrize("peclet", [1e6, 1e9])
def test_an_absorbing_sphere_in_stokes_flow(peclet, tmp_path):
    def bend(s, t):
        return -(4**s) * np.cos(np.pi * t), 4**s * np.sin(np.pi * t)

    sides = {"sphere": lambda s, t: s == 0, "wake": lambda s, t: (s == 1) & (t >= 0.5)}
    mesh = meshes.write_msh(tmp_path / "sphere.msh", *meshes.grid(4, 32), sides, bend=bend, order=2)
    velocity = ["1 - 3/(4*r)*(1 + x^2/r^2) - (1 - 3*x^2/r^2)/(4*r^3)", "3*x*y/4*(1/r^5 - 1/r^3)"]
    document = {
        "parameters": {"r": "hypot(x, y)"},
        "mesh": {"file": mesh, "axis": "x"},
        "equation": {"diffusion": 1 / peclet, "velocity": velocity},
        "boundary": {"sphere": {"value": 0}, "wake": {"flux": 0}, "default": {"value": 1}},
        "quantity": {"uptake": {"flux": "sphere", "relative_tolerance": 1e-4}},
    }
    step = last_step(pwg.Case.from_dict(document), listener := Listener())
    sherwood = step.quantities["uptake"].value * peclet / (4 * math.pi)
    assert (step.status, step.solver) == ("converged", "gmres") and not listener.warnings
    assert sherwood == pytest.approx(0.6246 * peclet ** (1 / 3) + 0.461, rel=5e-3)


def test_a_glue_line_as_an_interface():
    changes = {"equation.diffusion": 400, "mesh.x": [0, 4.2e-3, 0.01]}
    changes["interface.glue"] = {"where": "abs(x - 4.2e-3) < 1e-9", "resistance": 2.5e-4}
    changes["quantity.heat"] = {"flux": "right", "relative_tolerance": 1e-8}
    step = pwg.solve(known_case("glue_line").with_settings(changes))
    assert bar_covers(step, "heat", 0.1 / (0.01 / 400 + 2.5e-4))


@pytest.mark.mpi
def test_a_leak_as_a_point_source():
    changes = {"equation.source": 0, "point_source.leak": {"at": [0, 0], "rate": 1}}
    changes["quantity.sensor"] = {"point": [500, 0], "relative_tolerance": 1e-6}
    changes["quantity.peak"] = {"maximum": "domain"}
    step = last_step(known_case("narrow_leak").with_settings(changes))
    assert bar_covers(step, "sensor", k0e(500) / (2 * math.pi)) and step.eta_jumps > 0
    assert step.quantities["peak"].error is None and "infinite" in step.quantities["peak"].reason
    assert step.solution.flux("right") == pytest.approx(1)


def test_a_point_source_on_the_axis():
    case = box_case({"diffusion": 2}, boundary={"default": {"value": "3/(8*pi*hypot(x - 0.4, y))"}})
    changes = {"mesh.axis": "x", "point_source.lamp": {"at": [0.4, 0], "rate": 3}}
    step = pwg.solve(
        case.with_settings({**changes, "quantity.u": {"point": [0.7, 0.4], "tolerance": 1e-7}})
    )
    assert bar_covers(step, "u", 3 / (4 * math.pi))


def test_diffusion_1000_times_stronger_along_30_degrees():
    c, s = math.cos(math.pi / 6), 0.5
    tensor = [[1000 * c * c + s * s, 999 * c * s], [999 * c * s, 1000 * s * s + c * c]]
    # Harmonic in the stretched coordinates, with the stream function √1000 exp(a) sin(b).
    exact = f"exp(5*({c}*x + {s}*y)/sqrt(1000))*cos(5*({c}*y - {s}*x))"
    stream = [
        1000**0.5 * math.exp(5 * (c + s * y) / 1000**0.5) * math.sin(5 * (c * y - s))
        for y in (0, 1)
    ]
    quantity = {"heat": {"flux": "right", "relative_tolerance": 1e-7}}
    case = box_case({"diffusion": tensor, "exact": exact, "source": 0}, (4, 4), quantity=quantity)
    assert bar_covers(pwg.solve(case), "heat", stream[0] - stream[1])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"equation.diffusion": 0}, "a tiny value serves"),
        (
            {"equation.diffusion": [[1, 2], [2, 1]]},
            "least eigenvalue): must be positive, but is -1",
        ),
        ({"equation.diffusion": [[-1, 0], [0, -2]]}, "must be positive, but is -2"),
        ({"equation.diffusion": [[2, "x"], [0, 2]]}, "must be symmetric"),
        ({"equation.diffusion": [1, 2]}, "or a tensor [[xx, xy], [xy, yy]]"),
        ({"equation.capacity": "x - 0.5"}, "capacity: must be positive"),
        ({"equation.form": "advektive"}, "did you mean 'advective'"),
        ({"mesh.axis": "x", "mesh.box": [[0, -1], [1, 1]]}, "lies across the x axis"),
        ({"mesh.axis": "z"}, "unknown choice"),
        ({"mesh.axis": "x", "boundary.bottom.value": 1}, "lies on the axis"),
        ({"mesh.axis": "x", "quantity.q.mean": "bottom"}, "the axis, which has no area"),
        ({"point_source.p": {"at": [2, 0], "rate": 1}}, "(2, 0) is outside the domain"),
        ({"point_source.p": {"at": [0.5, 0.5]}}, "rate: this key is required"),
        ({"interface.i": {"where": "abs(x - 0.3) < 1e-9", "resistance": 1}}, "inside cells"),
        ({"interface.i": {"where": "abs(x - 0.25) < 0.01", "resistance": 1}}, "inside cells"),
        ({"interface.i": {"where": "x == 0.5", "resistance": -1}}, "must not be negative"),
        ({"interface.i": {"where": "x == 0.5", "partition": 2}}, "say which region is which"),
        ({"interface.i": {"where": "x == 0.5"}}, "give a `resistance`"),
        ({"interface.left": {"resistance": 1}}, "is not inside the domain"),
        ({"interface.i": {"resistance": 1}}, "needs a `where` or a `between`"),
    ],
)
def test_bad_input_gets_one_clear_message(changes, message):
    with pytest.raises(pwg.InputError, match=re.escape(message)):
        pwg.check(
            box_case({"diffusion": 1}, boundary={"default": {"value": 0}}).with_settings(changes)
        )


def test_a_pairing_by_rotation_is_not_passed_over_in_silence(tmp_path):
    path = meshes.distorted_square(tmp_path / "square.msh")
    turned = "$Periodic\n1\n1 2 4\n0\n2\n1 2\n2 1\n$EndPeriodic\n"
    path.write_text(path.read_text() + turned)
    case = pwg.Case.from_dict({"mesh": {"file": path}, "equation": {"diffusion": 1, "exact": "x"}})
    assert "pairs curves by a rotation" in pwg.check(case)


def test_every_term_resumes_and_a_change_to_one_is_refused(tmp_path):
    changes = {"mesh.axis": "x", "equation.form": "advective", "equation.velocity": [0, "y"]}
    changes["equation.source"] = 1
    changes |= {"point_source.p": {"at": [0.2, 0.6], "rate": 1}, "region.far.diffusion": TENSOR}
    case = two_materials(tmp_path / "two.msh", 2, 0.1, adapt={"levels": 2}).with_settings(changes)
    whole = last_step(case)
    pwg.run(case.with_settings({"adapt.levels": 1}), tmp_path / "out")
    for key, value in {
        "interface.joint.partition": 3,
        "equation.form": None,
        "point_source.p.rate": 2,
        "mesh.axis": "y",
    }.items():
        with pytest.raises(pwg.InputError, match="cannot resume"):
            pwg.run(case.with_settings({key: value}), tmp_path / "out", resume=True)
    resumed = pwg.run(case, tmp_path / "out", resume=True).last
    assert (resumed.cells, resumed.estimator) == (whole.cells, pytest.approx(whole.estimator))
    assert pwg.plot(tmp_path / "out", pictures="solution")[0].exists()


def test_the_flux_density_on_the_axis_is_its_limit():
    case = box_case(
        {"diffusion": 2, "exact": "x*(3 - y^2)"}, method={"degree": 3}, adapt={"levels": 0}
    )
    solution = pwg.solve(case.with_settings({"mesh.axis": "x"})).solution
    _, _, y, _, flux = solution.profile("right", 5)
    np.testing.assert_allclose(flux, -2 * (3 - y**2))
