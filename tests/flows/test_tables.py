"""Tables as programs and people save them."""

import numpy as np
import pytest

from pwg import InputError, Monitor
from pwg.flows.tables.columns import table_field
from tests.support import flows
from tests.support.flows import CHANNEL, flow_case
from tests.support.solving import last_step

ROWS = flows.table(lambda x, y: np.array([1.5 + x * y, 0.25 - y]), (5, 3))
X, Y, U, V = ROWS.T
NUMBERS = np.arange(len(X))


def read(path, **options):
    (data,) = flow_case(CHANNEL, {"file": str(path), **options}).file_data
    return np.hstack(table_field(data, Monitor()))


@pytest.mark.parametrize(
    ("header", "columns", "style"),
    [
        ("x,y,u,v", [X, Y, U, V], {}),
        ("", [X, Y, U, V], {"delimiter": " "}),
        ("V;U;Y;X", [V, U, Y, X], {"delimiter": ";", "decimal": ","}),
        (
            "Run 3, 12 frames\n\nx [mm]\ty [mm]\tVx [m/s]\tVy [m/s]",
            [1e3 * X, 1e3 * Y, U, V],
            {"delimiter": "\t", "decimal": ","},
        ),
        ("x,y,u,v\ncm,cm,mm/s,mm/s", [100 * X, 100 * Y, 1e3 * U, 1e3 * V], {}),
        (
            "% Nodes:   15\n% Length unit:   mm\n% x    y    u (m/s)    v (m/s)",
            [1e3 * X, 1e3 * Y, U, V],
            {"delimiter": "   "},
        ),
        (
            "nodenumber,  x-coordinate,  y-coordinate,  x-velocity,  y-velocity",
            [NUMBERS, X, Y, U, V],
            {"delimiter": ",  "},
        ),
        (
            '"U:0","U:1","U:2","Points:0","Points:1","Points:2"',
            [U, 0 * X, V, X, 0 * X + 7, Y],
            {},
        ),
        (
            'TITLE = "a"\nVARIABLES = "X mm", "Y mm", "U m/s", "V m/s"\nZONE I=5, J=3',
            [1e3 * X, 1e3 * Y, U, V],
            {"delimiter": " "},
        ),
    ],
)
def test_dialects(tmp_path, header, columns, style):
    path = flows.write_table(tmp_path / "a.txt", np.transpose(columns), header, **style)
    assert read(path) == pytest.approx(ROWS)


def test_a_status_column_masks_points(tmp_path):
    rows = np.column_stack([ROWS, NUMBERS != 7])
    found = read(flows.write_table(tmp_path / "a.csv", rows, "x,y,u,v,isValid"))
    assert np.flatnonzero(np.isnan(found[:, 2])).tolist() == [7]


def test_the_length_unit_may_be_given(tmp_path):
    path = flows.write_table(tmp_path / "a.csv", ROWS * [1e3, 1e3, 1, 1])
    assert read(path, length_unit=1e-3) == pytest.approx(ROWS)


@pytest.mark.parametrize(
    ("header", "last", "words"),
    [
        ("x,y,p,T", "", "no columns for a velocity.*x, y, p, T"),
        ("x [px],y [px],u,v", "", "length_unit"),
        ("x,y,u [knots],v [knots]", "", "knots"),
        ("x,y,u,v", "1,2,3", "line 17 has 3 entries"),
        ("x,y,u,v", "1,2,3,4o", "line 17: '4o' is not a number"),
        ("x,y,u,v", "0,0,9,9", r"several values at \(0, 0\)"),
    ],
)
def test_doubtful_tables_are_refused(tmp_path, header, last, words):
    path = flows.write_table(tmp_path / "a.csv", ROWS, header)
    path.write_text(path.read_text() + last)
    with pytest.raises(InputError, match=words):
        last_step(flow_case(CHANNEL, path))


@pytest.mark.parametrize("far", ["1.250", "1,250", "1.875"])
def test_a_thousands_separator_is_not_taken_for_a_decimal_mark(tmp_path, far):
    rows = [f"{x};{y};1;0" for x in ("0", "625", far) for y in (0, 500)]
    (path := tmp_path / "a.csv").write_text("\n".join(["x [mm];y [mm];u;v", *rows]))
    with pytest.raises(InputError, match=f"line 6: {far} may hold a thousands separator"):
        read(path)


def test_one_lost_vector_is_bridged_and_a_gap_is_named(tmp_path):
    rows = flows.table(counts=(41, 11))
    whole = last_step(flow_case(CHANNEL, flows.write_table(tmp_path / "a.csv", rows)))
    distance = np.hypot(rows[:, 0] - 3, rows[:, 1] - 0.5)
    rows[distance < 0.01, 2:] = np.nan
    bridged = last_step(flow_case(CHANNEL, flows.write_table(tmp_path / "a.csv", rows)))
    assert bridged.solution.flux("floor") == pytest.approx(whole.solution.flux("floor"), rel=1e-3)
    rows[distance < 0.35, 2:] = np.nan
    with pytest.raises(InputError, match=r"gap in them, at \((2\.9|3\.0)\d*, 0\.[3-6]"):
        last_step(flow_case(CHANNEL, flows.write_table(tmp_path / "a.csv", rows)))


def test_scattered_points_give_what_a_grid_gives(tmp_path):
    rows = flows.table(counts=(81, 41))
    on_grid = last_step(flow_case(CHANNEL, flows.write_table(tmp_path / "a.csv", rows)))
    is_inside = (rows[:, :2] % [4, 1]).all(axis=1)
    rows[is_inside, :2] += np.random.default_rng(1).uniform(-0.01, 0.01, (is_inside.sum(), 2))
    rows[:, 2:] = flows.poiseuille(*rows.T[:2]).T
    path = flows.write_table(tmp_path / "a.csv", np.random.default_rng(2).permutation(rows))
    scattered = last_step(flow_case(CHANNEL, path))
    assert scattered.solution.flux("floor") == pytest.approx(on_grid.solution.flux("floor"), 1e-3)
