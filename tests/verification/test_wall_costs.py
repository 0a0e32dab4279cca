"""What the walls of a first-order ring cost each kind of quantity, against exact answers."""

import numpy as np
import pytest

import pwg
from tests.support import meshes
from tests.support.solving import last_step

PI, LOG = np.pi, np.log(2)
HELD = {"inner": {"value": 400}, "outer": {"value": 300}}
SPOKE = {"spoke": {"from": [0, 0], "to": [3, 0.4]}}


def ring(path, turns):
    """A ring between the radii 1 and 2, with the curve `middle` between its two regions."""

    def bend(s, t):
        angle = 2 * PI * (turns * t % 1)
        return (1 + s) * np.cos(angle), (1 + s) * np.sin(angle)

    curves = {
        "inner": lambda s, t: s == 0,
        "middle": lambda s, t: s == 0.5,
        "outer": lambda s, t: s == 1,
    }
    regions = {"core": lambda s, t: s < 0.5, "coat": lambda s, t: s > 0.5}
    return meshes.write_msh(path, *meshes.grid(4, int(24 * turns)), curves, regions, bend=bend)


def solved(folder, quantities, equation=None, boundary=HELD, axis=None, **tables):
    mesh = {"file": str(ring(folder / "ring.msh", 0.5 if axis else 1)), "layers": "off"}
    tables |= {
        "mesh": mesh | ({"axis": axis} if axis else {}),
        "equation": {"diffusion": 1} | (equation or {}),
        "boundary": boundary,
        "quantity": quantities,
        "method": {"degree": 4},
        "adapt": {"levels": 0},
    }
    return last_step(pwg.Case.from_dict(tables)).quantities


def assert_estimated(found, **answers):
    for name, answer in answers.items():
        effect = abs(found[name].value - answer)
        assert found[name].input_errors["shape"] == pytest.approx(effect, rel=0.25), name


@pytest.mark.mpi
def test_on_walls_with_values_and_on_a_line(tmp_path):
    quantities = {
        "wall": {"integral": "outer"},
        "line": {"integral": "spoke"},
        "near": {"point": [1.2, 0.1]},
        "held": {"mean": "inner"},
        "middle": {"mean": "middle"},
    }
    found = solved(tmp_path, quantities, line=SPOKE)
    near = 400 - 100 * np.log(np.hypot(1.2, 0.1)) / LOG
    assert_estimated(found, wall=1200 * PI, line=200 + 100 / LOG, near=near)
    assert found["held"].input_errors["shape"] < 0.005
    assert found["middle"].input_errors["shape"] < 0.03


def test_across_a_contact_resistance(tmp_path):
    quantities = {"heat": {"flux": "outer"}, "line": {"integral": "spoke"}}
    found = solved(tmp_path, quantities, interface={"middle": {"resistance": 5}}, line=SPOKE)
    slope = 100 / (LOG + 5 / 1.5)
    line = 400 - slope * (2 * LOG - 1 + 0.5 * 5 / 1.5)
    assert_estimated(found, heat=2 * PI * slope, line=line)


def test_on_a_sphere(tmp_path):
    boundary = {"inner": {"flux": 100}, "outer": {"value": 300}}
    quantities = {"heat": {"flux": "outer"}, "wall": {"mean": "inner"}}
    assert_estimated(solved(tmp_path, quantities, None, boundary, "x"), heat=400 * PI, wall=350)


def test_with_a_flow_that_has_a_divergence(tmp_path):
    equation = {"velocity": ["x", "y"], "form": "conservative"}
    boundary = {"inner": {"total_flux": 100}, "outer": {"value": 300}}
    found = solved(tmp_path, {"heat": {"flux": "outer"}}, equation, boundary)
    assert_estimated(found, heat=200 * PI)


def test_with_a_flow_that_carries_heat_through_a_wall(tmp_path):
    equation = {"velocity": ["x", "y"], "form": "advective"}
    boundary = {"inner": {"value": 400}, "outer": {"flux": 0}}
    found = solved(tmp_path, {"heat": {"flux": "outer"}}, equation, boundary)
    assert_estimated(found, heat=400 * 8 * PI)
