"""Fill values, spurious vectors and hints at units, none of which may pass unseen."""

import numpy as np
import pytest

from pwg import InputError
from pwg.monitor import Findings
from tests.support import flows
from tests.support.flows import CHANNEL, flow_case
from tests.support.solving import last_step
from tests.support.tables import NUMBERS, ROWS, U, V, X, Y, lines, read_text

SCALAR = {"is_vector": False, "incompressible": False}


def solved(path, **options):
    findings = Findings()
    step = last_step(flow_case(CHANNEL, {"file": str(path), **options}), findings)
    return step.solution.flux("floor"), " ".join(findings.warnings)


@pytest.mark.parametrize("fill", [-9999, 9999, -999.9, -32768, 1e30, -3.4028235e38])
def test_a_fill_value_is_refused_until_valid_leaves_it_out(tmp_path, fill):
    text = "x y u v\n" + lines(X, Y, np.where(NUMBERS == 7, fill, U), V)
    with pytest.raises(InputError, match=r"u of a.txt is \S+ at 1 of its 15 places.*`valid`"):
        read_text(tmp_path, text)
    reading = read_text(tmp_path, text, valid="abs(u) < 900")
    assert reading.masked == [7]
    assert np.delete(reading.rows, 7, axis=0) == pytest.approx(np.delete(ROWS, 7, axis=0))
    assert read_text(tmp_path, text, valid="1").rows[7, 2] == pytest.approx(fill)


def test_a_fill_value_in_a_scalar_is_found_before_its_unit_is_converted(tmp_path):
    text = "x y T[°C]\n" + lines(X, Y, np.where(X == 2, -999, 20 + X))
    with pytest.raises(InputError, match="is -999 at 3 of its 15 places"):
        read_text(tmp_path, text, **SCALAR)


def test_a_fill_value_under_the_files_own_mask_does_no_harm(tmp_path):
    text = "x y u v isValid\n" + lines(X, Y, np.where(NUMBERS == 7, -9999, U), V, NUMBERS != 7)
    assert read_text(tmp_path, text).masked == [7]


@pytest.mark.parametrize("values", [np.where(X < 2, 999, 1.2), -999 + 50 * X, -999 + 0 * X])
def test_such_a_number_counts_if_it_may_be_a_value(tmp_path, values):
    reading = read_text(tmp_path, "x y q\n" + lines(X, Y, values), **SCALAR)
    assert reading.rows[:, 2] == pytest.approx(values)


def test_a_fill_value_in_a_file_with_cells_is_refused(tmp_path):
    def velocity(x, y):
        return np.where(np.hypot(x - 2, y - 0.5) < 0.1, -9999, flows.poiseuille(x, y))

    with pytest.raises(InputError, match=r"U of a\.vtu is -9999"):
        solved(flows.finite_volumes(tmp_path / "a.vtu", velocity))


def test_valid_may_use_the_components_of_a_vector_in_a_vtk_file(tmp_path):
    rows = flows.table()
    right, _ = solved(flows.write_table(tmp_path / "a.csv", rows))
    rows[np.hypot(rows[:, 0] - 2, rows[:, 1] - 0.5) < 0.01, 2:] = -9999
    points, vectors = (np.pad(each, [(0, 0), (0, 1)]) for each in (rows[:, :2], rows[:, 2:]))
    grid = flows.vtk_grid(points, 1, np.arange(len(rows))[:, None], on_points={"U": vectors})
    path = flows.write_vtk(tmp_path / "a.vtu", grid)
    assert solved(path, valid="U_0 > -9000")[0] == pytest.approx(right, rel=1e-3)


@pytest.mark.parametrize("spurious", [(6, 0), (-1, 0.5), (0, 0)])
def test_a_spurious_vector_is_named(tmp_path, spurious):
    rows = flows.table()
    right, warnings = solved(flows.write_table(tmp_path / "a.csv", rows))
    assert not warnings
    rows[np.hypot(rows[:, 0] - 2, rows[:, 1] - 0.5) < 0.01, 2:] = spurious
    path = flows.write_table(tmp_path / "a.csv", rows)
    assert "1 vector far from all the neighbouring ones, as at (2, 0.5)" in solved(path)[1]
    flux, warnings = solved(path, valid="hypot(x - 2, y - 0.5) > 0.01")
    assert flux == pytest.approx(right, rel=1e-3) and not warnings


def test_noise_and_vectors_outside_the_mesh_are_not_called_spurious(tmp_path):
    rows = flows.table(counts=(51, 21), box=((0, 0), (5, 1)))
    rows[:, 2:] += np.random.default_rng(0).normal(0, 0.08, (len(rows), 2))
    rows[np.hypot(rows[:, 0] - 4.7, rows[:, 1] - 0.5) < 0.01, 2] = 9
    assert "far from all" not in solved(flows.write_table(tmp_path / "a.csv", rows))[1]


def test_a_gap_of_masked_points_is_called_that(tmp_path):
    rows = flows.table()
    rows[np.hypot(rows[:, 0] - 2, rows[:, 1] - 0.5) < 0.4, 2:] = np.nan
    with pytest.raises(InputError, match=r"masks its nearest points.*a body.*`valid`"):
        solved(flows.write_table(tmp_path / "a.csv", rows))


@pytest.mark.parametrize("unit", ["mm/s", "cm per second", "m/min", "px/frame", "mm s-1"])
def test_a_unit_of_speed_in_the_free_text_gets_a_warning(tmp_path, unit):
    text = f"# velocities in {unit}\nx[m] y[m] u v\n" + lines(*ROWS.T)
    (warning,) = read_text(tmp_path, text).warnings
    assert f'mentions "{unit}"' in warning
    reading = read_text(tmp_path, text, columns=("x", "y", "u [mm/s]", "v [mm/s]"))
    assert reading.rows == pytest.approx(ROWS * [1, 1, 1e-3, 1e-3]) and not reading.warnings


def test_metres_per_second_in_the_free_text_get_no_warning(tmp_path):
    assert not read_text(tmp_path, "# in m/s, nu in mm^2/s\nx y u v\n" + lines(*ROWS.T)).warnings


def test_a_unit_of_speed_may_be_spelt_with_per(tmp_path):
    reading = read_text(tmp_path, "x_mm y_mm u_mm_per_s v_mm_per_s\n" + lines(*1e3 * ROWS.T))
    assert reading.rows == pytest.approx(ROWS)


@pytest.mark.parametrize("name", ["q_W_per_cm3", "T_degC", "T_wall_C", "p_kPa", "D_mm2_s"])
def test_a_name_that_ends_in_a_unit_gets_a_warning(tmp_path, name):
    text = f"x y {name}\n" + lines(X, Y, U)
    reading = read_text(tmp_path, text, **SCALAR)
    assert reading.rows[:, 2] == pytest.approx(U) and "may be a unit" in reading.warnings[0]
    assert not read_text(tmp_path, text, columns=("x", "y", f"{name} [1]"), **SCALAR).warnings


@pytest.mark.parametrize("name", ["T_in", "T_c", "k_h", "q_2", "T_K", "q_W_per_m3", "k_min", "C_F"])
def test_subscripts_and_si_units_in_a_name_get_no_warning(tmp_path, name):
    assert not read_text(tmp_path, f"x y {name}\n" + lines(X, Y, U), **SCALAR).warnings


def test_a_slash_before_a_unit_is_no_part_of_the_name(tmp_path):
    reading = read_text(tmp_path, "x,y,q/(W/cm^3)\n" + lines(X, Y, U, by=","), field="q", **SCALAR)
    assert reading.rows[:, 2] == pytest.approx(1e6 * U)
