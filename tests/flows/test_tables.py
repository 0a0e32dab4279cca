"""Tables as programs and people save them."""

import numpy as np
import pytest

from pwg import InputError
from pwg.flows.tables.masks import formula_name, where_valid
from pwg.flows.tables.units import parse_unit
from tests.support import flows
from tests.support.tables import NUMBERS, ROWS, U, V, X, Y, data_of, lines, read_text


def read(path, **options):
    return read_text(path.parent, path.read_text("utf-8"), **options).rows


@pytest.mark.parametrize(
    ("header", "columns", "style"),
    [
        ("x,y,u,v", [X, Y, U, V], {}),
        ("", [X, Y, U, V], {"delimiter": " "}),
        ("x,y,u,v,U", [X, Y, U, V, np.hypot(U, V)], {}),
        ("x,y,U,v", [X, Y, U, V], {}),
        ("x,z,u,v", [X, Y, U, V], {}),
        ("x,r,u_x,u_r", [X, Y, U, V], {}),
        ("x_mm,y_mm,u_mm_s,v_mm_s", 1e3 * ROWS.T, {}),
        ("x/mm,y/mm,u / m s^-1,v / m s^-1", [1e3 * X, 1e3 * Y, U, V], {}),
        ("X [ m ], Y [ m ], Velocity u [ m s^-1 ], Velocity v [ m s^-1 ]", ROWS.T, {}),
        ("x,y,u,v\n# one, two, three, four", ROWS.T, {}),
        ('"x","y","u","v"', [NUMBERS + 1, X, Y, U, V], {}),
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
    ],
)
def test_doubtful_tables_are_refused(tmp_path, header, last, words):
    path = flows.write_table(tmp_path / "a.csv", ROWS, header)
    path.write_text(path.read_text() + last)
    with pytest.raises(InputError, match=words):
        read(path)


@pytest.mark.parametrize("far", ["1.250", "1,250", "1.875"])
def test_a_thousands_separator_is_not_taken_for_a_decimal_mark(tmp_path, far):
    rows = [f"{x};{y};1;0" for x in ("0", "625", far) for y in (0, 500)]
    (path := tmp_path / "a.csv").write_text("\n".join(["x [mm];y [mm];u;v", *rows]))
    with pytest.raises(InputError, match=f"line 6: {far} may hold a thousands separator"):
        read(path)


def test_columns_name_a_table_without_a_header(tmp_path):
    text = lines(X, Y, U, V, 12 + NUMBERS)
    with pytest.raises(InputError, match=r'columns = \["x", "y", "u", "v", "-"\]'):
        read_text(tmp_path, text)
    assert read_text(tmp_path, text, columns=[*"xyuv-"]).rows == pytest.approx(ROWS)
    with pytest.raises(InputError, match="has 5 columns, and this names 4"):
        read_text(tmp_path, text, columns=[*"xyuv"])


def test_columns_keep_the_units_of_the_file_unless_they_give_others(tmp_path):
    text = "a [mm],b [mm],c [px],d [px]\n" + lines(1e3 * X, 1e3 * Y, 4 * U, 4 * V, by=",")
    found = read_text(tmp_path, text, columns=["x", "y", "u [0.25 m/s]", "v [0.25 m/s]"])
    assert found.rows == pytest.approx(ROWS)


@pytest.mark.parametrize("name", ["status", "mask", "Flag"])
def test_an_unknown_mask_is_not_decided_by_majority(tmp_path, name):
    text = f"x,y,u,v,{name}\n" + lines(X, Y, U, V, NUMBERS > 5, by=",")
    with pytest.raises(InputError, match=rf'"{name}".*0 \(6×\), 1 \(9×\).*valid = '):
        read_text(tmp_path, text)
    found = read_text(tmp_path, text, valid=f"{name} == 0")
    assert found.masked == list(range(6, 15))
    assert f'9 where valid = "{name} == 0" does not hold' in found.note
    assert read_text(tmp_path, text, valid="1").masked == []


@pytest.mark.parametrize("placeholder", [0, np.nan])
def test_an_unknown_mask_is_read_if_only_one_code_has_vectors(tmp_path, placeholder):
    is_lost = NUMBERS > 3
    u, v = np.where(is_lost, placeholder, [U, V])
    found = read_text(tmp_path, "x y u v status\n" + lines(X, Y, u, v, is_lost))
    assert found.masked == list(range(4, 15))


def test_a_mask_may_be_words(tmp_path):
    rows = lines(X, Y, U, V, by=",").splitlines()
    for name, good, bad in [("valid", "True", "False"), ("Status", "Valid", "Rejected")]:
        text = "".join(f"{row},{bad if i == 6 else good}\n" for i, row in enumerate(rows))
        assert read_text(tmp_path, f"x,y,u,v,{name}\n{text}").masked == [6]


def test_valid_replaces_the_masks_of_the_file(tmp_path):
    text = "x y u v isValid\n" + lines(X, Y, U, V, NUMBERS != 7)
    assert read_text(tmp_path, text, valid="x < 4").masked == [4, 9, 14]
    with pytest.raises(InputError, match="no valid value"):
        read_text(tmp_path, text, valid="x > 4")


def test_valid_spells_any_name_and_is_no_python(tmp_path):
    columns = {"U:0": np.array([1, 2, np.nan]), "Peak ratio": np.array([3.0, 1, 3])}
    data = data_of(tmp_path, valid="U_0 != 0 and Peak_ratio > 2")
    assert where_valid(data, columns).tolist() == [True, False, False]
    assert formula_name("2nd peak[i]") == "_2nd_peak_i"
    for formula, words in [("x > 0", "nothing named x"), ("__import__('os')", "not Python")]:
        with pytest.raises(InputError, match=f"valid: .*{words}"):
            where_valid(data_of(tmp_path, valid=formula), columns)


def test_valid_chooses_a_plane_of_3d_data(tmp_path):
    text = "x y z u v\n" + "".join(lines(X, Y, 0 * X + z, z * U, z * V) for z in range(3))
    with pytest.raises(InputError, match="3D"):
        read_text(tmp_path, text)
    assert read_text(tmp_path, text, valid="z == 1").rows == pytest.approx(ROWS)


@pytest.mark.parametrize(
    ("unit", "factor"),
    {
        "mm^2/s": 1e-6,
        "cm2 s-1": 1e-4,
        "µm²/ms": 1e-9,
        "kW/m^3": 1e3,
        "MW m⁻³": 1e6,
        "W/mK": 1,
        "W/cmK": 100,
        "mW/(m*K)": 1e-3,
        "kJ/kg K": 1e3,
        "g/cm-s": 0.1,
        "kg/ms": 1,
        "mPa·s": 1e-3,
        "(mm/s)^2": 1e-6,
        "1/min": 1 / 60,
        "/h": 1 / 3600,
        "mmol/L": 1,
        "10^-3 m": 1e-3,
        "°C/mm": 1e3,
    }.items(),
)
def test_units(unit, factor):
    assert parse_unit(unit).factor == pytest.approx(factor, rel=1e-12)
    assert parse_unit(unit).offset == 0


@pytest.mark.parametrize(
    ("unit", "value"),
    [("mm^2/s", 2e-5), ("°C", 293.15), ("degF", 266.48333), ("K", 20), ("-", 20), ("a.u.", 20)],
)
def test_a_scalar_is_converted_to_si(tmp_path, unit, value):
    text = f"nodenumber,x,y,D [{unit}]\n" + lines(NUMBERS, X, Y, 20 + 0 * X, by=",")
    found = read_text(tmp_path, text, is_vector=False)
    assert found.rows[:, 2] == pytest.approx(value)
    assert bool(found.warnings) == (unit == "a.u.")


def test_the_note_says_what_was_assumed(tmp_path):
    found = read_text(tmp_path, "All lengths are given here in mm\n" + lines(X, Y, U, V))
    for words in ["a.txt", "no header", "be in metres.", "metres per second", "None of its 15"]:
        assert words in found.note
    assert 'mentions "mm"' in found.warnings[0]


@pytest.mark.parametrize(("w", "count"), [(0.01, 0), (1, 1)])
def test_a_large_third_component_gets_a_warning(tmp_path, w, count):
    found = read_text(tmp_path, "x y u v w\n" + lines(X, Y, U, V, w + 0 * X))
    assert found.rows == pytest.approx(ROWS)
    assert len(found.warnings) == count


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "is empty"),
        ("x,y,u,v\n", "no rows"),
        ("#!TDV112\0\0\0", "binary Tecplot"),
        ("#!SZPLT 105\0", "binary Tecplot"),
        ("PK\3\4\0", "Save the sheet as CSV"),
        ("\1\0\0\0\7\7\7\7", "binary file"),
        ('<?xml version="1.0"?>\n<VTKFile type="ImageData">', "a VTK file"),
        ('#DaVis 8.4 2D-image 3 2 1 0 "" "mm"\n1 2 3\n4 5 6', "image from DaVis"),
        ("% Model: a.mph\n% Grid\n0 1 2\n0 1 2\n% Data\n", "grid format"),
    ],
)
def test_other_files_are_refused_for_what_they_are(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read_text(tmp_path, text)


def test_a_spreadsheet_error_begins_no_comment(tmp_path):
    text = "u,v,x,y\n" + lines(U, V, X, Y, by=",") + "#N/A,#N/A,9,9\n# The end\n"
    assert read_text(tmp_path, text).masked == [15]


def test_units_in_the_entries_are_named(tmp_path):
    text = "n,x,y,u,v\n" + lines(NUMBERS, X, Y, U, V, by=",").replace("\n", " m/s\n")
    with pytest.raises(InputError, match="the column v holds text such as '-0.25 m/s'"):
        read_text(tmp_path, text)
