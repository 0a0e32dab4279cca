"""Shapes, regions, lines and formulas of quantities, against exact answers."""

import numpy as np
import pytest
from scipy import special

import pwg
from tests.support import meshes
from tests.support.runs import outcome
from tests.support.solving import example, last_step

SQUARE = {"box": [[0, 0], [1, 1]], "cells": [3, 3]}


def solved(**tables):
    return last_step(pwg.Case.from_dict(tables))


def assert_holds(step, doubt=0.0, **answers):
    assert step.status == "converged"
    for name, answer in answers.items():
        found = step.quantities[name]
        assert abs(found.value - answer) <= found.error + doubt * abs(answer), name


def circle(x, y, radius, hole=False):
    return {"circle": {"centre": [x, y], "radius": radius}, "hole": hole}


def eccentric_conductance(outer, inner, shift):
    return 2 * np.pi / np.arccosh((outer**2 + inner**2 - shift**2) / (2 * outer * inner))


@pytest.mark.mpi
def test_an_eccentric_annulus_has_the_conductance_of_bipolar_coordinates():
    step = last_step(example("insulated_pipe"))
    assert_holds(step, loss=0.04 * 130 * eccentric_conductance(0.1, 0.05, 0.045))
    assert not step.quantities["loss"].input_errors


@pytest.mark.parametrize(("inner", "shift"), [(1e-4, 0.3), (0.5, 0.5 - 1e-6)])
def test_tiny_holes_and_narrow_gaps_keep_their_digits(inner, shift):
    step = solved(
        shape={"disc": circle(0, 0, 1), "hole": circle(0.6 * shift, 0.8 * shift, inner, True)},
        equation={"diffusion": 1},
        boundary={"disc": {"value": 0}, "hole": {"value": 1}},
        quantity={"heat": {"flux": "disc", "relative_tolerance": 1e-6}},
    )
    assert_holds(step, 1e-9, heat=eccentric_conductance(1, inner, shift))


def test_a_cylinder_in_potential_flow_has_its_thin_layer_flux():
    step = solved(
        parameters={"r2": "x^2 + y^2"},
        mesh={"box": [[-3, -3], [9, 3]]},
        shape={"cylinder": circle(0, 0, 1, True)},
        equation={"diffusion": 1e-9, "velocity": ["1 - (x^2 - y^2)/r2^2", "-2*x*y/r2^2"]},
        boundary={"cylinder": {"value": 1}, "right": {"flux": 0}, "default": {"value": 0}},
        quantity={"heat": {"flux": "cylinder", "relative_tolerance": 1e-5}},
    )
    assert_holds(step, 1e-8, heat=-8 * np.sqrt(1e-9 / np.pi))


def rayleigh_conductivity(fraction, ratio, terms=300):
    """Rayleigh's multipole series for a square array of cylinders."""
    n, m = np.meshgrid(*2 * [np.arange(1, 2 * terms, 2)], indexing="ij")
    steps = np.arange(-150, 151)
    lattice = np.setdiff1d(np.add.outer(steps, 1j * steps), [0])
    sums = np.zeros(4 * terms)
    sums[2], sums[4] = np.pi, special.gamma(0.25) ** 8 / (960 * np.pi**2)
    for order in range(8, len(sums), 4):
        sums[order] = ((1 / lattice[np.abs(lattice) < 1e20 ** (1 / order) + 1]) ** order).sum().real
    binomial = special.gammaln(n + m) - special.gammaln(n + 1) - special.gammaln(m)
    matrix = sums[n + m] * np.exp(binomial + (n + m) * np.log(fraction / np.pi) / 2)
    matrix += np.eye(terms) * (1 + ratio) / (1 - ratio)
    return 1 - 2 * fraction * np.linalg.inv(matrix)[0, 0]


@pytest.mark.parametrize("fraction", [0.1, 0.6, 0.78])
def test_an_array_of_cylinders_has_rayleighs_conductivity(fraction):
    step = last_step(example("fibres", parameters__fraction=fraction))
    assert_holds(step, 1e-11, conductivity=rayleigh_conductivity(fraction, 50))


def test_a_periodic_cell_may_cut_its_cylinders():
    shapes = {f"c{x}{y}": circle(x, y, (0.5 / np.pi) ** 0.5, True) for x in (0, 1) for y in (0, 1)}
    step = solved(
        mesh={"box": SQUARE["box"]},
        shape=shapes,
        equation={"diffusion": 1, "mean": 0},
        boundary={
            "right": {"periodic": "left", "jump": 1},
            "top": {"periodic": "bottom"},
            "default": {"flux": 0},
        },
        quantity={"k": {"flux": "left", "relative_tolerance": 1e-7}},
    )
    assert_holds(step, 1e-11, k=rayleigh_conductivity(0.5, 0))


@pytest.mark.parametrize("core", ["shape", "where"])
def test_a_rod_has_a_temperature_on_each_side_of_its_gap(core):
    inner = {"shape": {}, "where": {"where": "hypot(x, y) < 0.004"}}[core]
    step = solved(
        shape={"clad": circle(0, 0, 0.005)} | ({} if inner else {"fuel": circle(0, 0, 0.004)}),
        equation={"diffusion": 15},
        region={"fuel": inner | {"diffusion": 3, "source": 3e8}},
        interface={"gap": {"between": ["fuel", "clad"], "resistance": 1e-4}},
        boundary={"clad": {"value": 600}},
        quantity={
            name: {"point": [0.0024, 0.0032], "side": name, "tolerance": 1e-6}
            for name in ("fuel", "clad")
        },
    )
    flux = 3e8 * 0.004 / 2
    clad = 600 + flux * 0.004 / 15 * np.log(5 / 4)
    assert_holds(step, clad=clad, fuel=clad + 1e-4 * flux)


@pytest.mark.parametrize(("height", "allowance"), [(0.335, 0), (0, 1e-9), (-0.999, 1e-9)])
def test_a_condition_may_end_anywhere_on_a_shape(height, allowance):
    step = solved(
        shape={"disc": circle(0, 0, 1)},
        equation={"diffusion": 1},
        boundary={
            "hot": {"where": f"y > {height} + {allowance}", "value": 1},
            "cold": {"where": f"y < {height} - {allowance}", "value": 0},
        },
        quantity={"centre": {"point": [0, 0], "tolerance": 1e-5}},
    )
    assert_holds(step, 1e-7, centre=np.arccos(height) / np.pi)
    assert not step.quantities["centre"].remarks


def test_a_heated_strip_on_a_periodic_box_with_shapes_has_its_width():
    step = solved(
        mesh={"box": SQUARE["box"]},
        shape={"rod": circle(0.5, 0.5, 0.2)},
        equation={"diffusion": 1},
        boundary={
            "right": {"periodic": "left"},
            "bottom": {"where": "0.3141 < x < 0.3142", "flux": 1e4},
            "top": {"value": 300},
            "default": {"flux": 0},
        },
        quantity={"top": {"flux": "top", "tolerance": 1e-6}},
    )
    assert_holds(step, 1e-9, top=1)


def test_an_interface_may_end_anywhere_on_a_shape():
    step = solved(
        shape={"matrix": circle(0, 0, 2), "fibre": circle(0, 0, 1)},
        equation={"diffusion": 1},
        interface={
            "crack": {"between": ["fibre", "matrix"], "where": "x > 0.4321", "resistance": 1}
        },
        boundary={"matrix": {"value": 1}},
        quantity={"length": {"integral": "crack", "tolerance": 1e-8}},
    )
    assert_holds(step, 1e-11, length=2 * np.arccos(0.4321))


def test_a_where_chooses_within_the_shape_of_its_name():
    step = solved(
        mesh={"box": SQUARE["box"]},
        shape={"rod": circle(0.5, 0.5, 0.2)},
        equation={"diffusion": 1},
        region={"rod": {"where": "x > 0.5", "source": 1}, "background": {"source": 10}},
        boundary={"default": {"value": 0}},
        quantity={"heat": {"flux": "default", "tolerance": 1e-8}},
    )
    assert_holds(step, 1e-11, heat=10 - 9 * np.pi * 0.02)
    assert not step.quantities["heat"].remarks


@pytest.mark.parametrize(
    ("where", "is_moved"),
    [("y < 0.501", True), ("y < 0.5 or 0.7 < y < 0.7001", True), ("y < 0.5 + 1e-9", False)],
)
def test_a_border_that_a_mesh_file_misses_is_reported(tmp_path, where, is_moved):
    tables = {
        "mesh": {"file": str(meshes.two_regions(tmp_path / "a.msh"))},
        "equation": {"diffusion": 1, "exact": "x"},
        "region": {"foil": {"where": where}},
    }
    assert ("border has moved" in pwg.check(pwg.Case.from_dict(tables))) == is_moved


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"region": {"r": {"where": "x - 0.5"}}}, "compares nothing"),
        (
            {"shape": {"e": {"ellipse": {"centre": [0, 0], "radii": [1, 2], "angle": 30}}}},
            r"30\*pi/180",
        ),
    ],
)
def test_a_slip_in_the_geometry_is_refused(tables, cause):
    with pytest.raises(pwg.InputError, match=cause):
        solved(mesh=SQUARE, equation={"diffusion": 1, "exact": "x"}, **tables)


def test_regions_by_where_get_grid_lines_on_a_box():
    step = solved(
        mesh=SQUARE,
        equation={"diffusion": 1},
        region={"foil": {"where": "0.4 < y < 0.4001", "diffusion": 1e-4}},
        boundary={"bottom": {"value": 1}, "top": {"value": 0}, "default": {"flux": 0}},
        quantity={
            "heat": {"flux": "top", "tolerance": 1e-9},
            "rest": {"integral": "background", "weight": "y > 0.5"},
        },
    )
    heat = 1 / 1.9999
    assert_holds(step, 1e-12, heat=heat, rest=heat / 8)


@pytest.mark.mpi
@pytest.mark.parametrize("form", ["conservative", "advective"])
@pytest.mark.parametrize("shape", [{}, {"disc": circle(0.5, 0.5, 0.3)}])
def test_an_oblique_line_has_its_flux_means_and_extreme(form, shape):
    kinds = "flux", "mean", "bulk", "maximum"
    step = solved(
        mesh=SQUARE,
        shape=shape,
        line={"cut": {"from": [0.1, 0.2], "to": [0.7, 1.4]}},
        equation={"diffusion": 0.1, "velocity": [1, 0], "exact": "sin(3*y) + x", "form": form},
        quantity={kind: {kind: "cut", "tolerance": 1e-7} for kind in kinds},
    )
    # Within the square the line is x = y/2, from y = 0.2 to 1.
    total = (np.cos(0.6) - np.cos(3)) / 3 + 0.24
    flux = total - 0.1 * (0.8 - (np.sin(3) - np.sin(0.6)) / 2)
    top = np.arccos(-1 / 6)
    assert_holds(
        step, 1e-14, flux=flux, mean=total / 0.8, bulk=total / 0.8, maximum=np.sin(top) + top / 6
    )


def test_a_formula_steers_the_mesh_to_the_developed_nusselt_number():
    step = last_step(example("nusselt"))
    assert_holds(step, nusselt=140 / 17)
    assert step.quantities["nusselt"].error < 1e-6 * 140 / 17


@pytest.mark.parametrize("tolerance", ["tolerance", "relative_tolerance"])
def test_a_formula_that_meets_its_tolerance_is_saved(tmp_path, tolerance):
    quantities = {"q": {"flux": "left"}, "twice": {"formula": "2*q", tolerance: 1e-6}}
    tables = {"mesh": SQUARE, "equation": {"diffusion": 1, "exact": "x"}, "quantity": quantities}
    pwg.run(pwg.Case.from_dict(tables), tmp_path / "out")
    found = pwg.load(tmp_path / "out").quantities["twice"]
    assert found.met and found.value == pytest.approx(2)


@pytest.mark.parametrize(
    ("formulas", "cause"),
    [({"a": "b", "b": "a + q"}, "circular"), ({"a": "q*x"}, "not of x or y")],
)
def test_a_formula_is_refused_with_its_cause(formulas, cause):
    quantities = {"q": {"flux": "top"}} | {name: {"formula": f} for name, f in formulas.items()}
    with pytest.raises(pwg.InputError, match=cause):
        solved(mesh=SQUARE, equation={"diffusion": 1, "exact": "x"}, quantity=quantities)


def heat_through_ring(path):
    boundary = {"inner": {"value": 1}, "outer": {"value": 0}}
    heat = {"flux": "outer", "relative_tolerance": 1e-5}
    return solved(
        mesh={"file": str(path)}, equation={"diffusion": 1}, boundary=boundary, quantity={"q": heat}
    ).quantities["q"]


@pytest.mark.parametrize(("order", "edges"), [(1, 24), (2, 8)])
def test_the_cost_of_a_files_walls_is_estimated(tmp_path, order, edges):
    heat = heat_through_ring(meshes.annulus(tmp_path / "a.msh", edges, order=order))
    effect = abs(heat.value - 2 * np.pi / np.log(2))
    assert effect / 3 < heat.input_errors["shape"] < 3 * effect


def test_a_true_polygon_gets_no_remark(tmp_path):
    heat = heat_through_ring(meshes.annulus(tmp_path / "a.msh", 6, order=1))
    assert not heat.input_errors and not heat.remarks


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["fibres", "nusselt"])
def test_a_resumed_run_keeps_its_shapes_and_lines(name, shared_path):
    case = example(name, method__degree=2, adapt__marking="fraction", adapt__levels=2)
    pwg.run(case, shared_path / "whole")
    pwg.run(case.with_settings({"adapt.levels": 1}), shared_path / "parts")
    pwg.run(case, shared_path / "parts", resume=True)
    assert outcome(shared_path / "parts") == pytest.approx(outcome(shared_path / "whole"), rel=1e-5)
