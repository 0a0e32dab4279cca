"""Tables as PIV and CFD programs write them."""

import numpy as np
import pytest

from pwg import InputError
from tests.support.tables import NUMBERS, ROWS, U, V, X, Y, lines, read_text

MM = 1e3 * X, 1e3 * Y
ZERO, ONE = 0 * X, 0 * X + 1
LOST = NUMBERS == 7
DAVIS_8 = '#DaVis 8.4.0 2D-vector 16 3 5 "position" "mm" "position" "mm" "velocity" "m/s"\n'
DAVIS_10 = '#DaVis 10.x 2C vector field 4 3 5 "x [mm]";"y [mm]";"Vx [m/s]";"Vy [m/s]"\n'
WITH_ZERO = np.where(LOST, 0.0, U), np.where(LOST, -0.0, V)
PIVLAB = (
    "FRAME: 1, filenames: A: a.png & B: b.png, conversion factor xy (px -> m): 0.0001, "
    "conversion factor uv (px/frame -> m/s): 0.1\n"
)
PIVLAB_ASCII = "PIVlab, ASCII chart output - 01-Jan-2024\n" + PIVLAB
DANTEC = ["x", "y", "x (pix)[pix]", "y (pix)[pix]", "x (mm)[mm]", "y (mm)[mm]", "U pix[pix]"]
DANTEC += ["V pix[pix]", "U[m/s]", "V[m/s]", "Length[m/s]", "Status"]
DANTEC_COLUMNS = X, 2 * Y, 32 * X, 32 * Y, *MM, 3 * U, 3 * V, U, V, np.hypot(U, V)
DANTEC_STATUS = LOST + 16 * (NUMBERS == 2)
COMSOL = "% Model:  a.mph\n% Dimension:  2\n% Nodes:  15\n% Length unit:  mm\n"


def insight(units, auxiliary=""):
    length, speed = units
    return (
        f'TITLE="C:\\run\\a.vec" VARIABLES="X {length}", "Y {length}", "U {speed}", "V {speed}", '
        f'"CHC", DATASETAUXDATA Application="PIV" {auxiliary} DATASETAUXDATA '
        'MicrosecondsPerDeltaT="2000.000000" DATASETAUXDATA TimeUnit="ms" ZONE I=5, J=3, F=POINT\n'
    )


def pivlab_tecplot(length, speed):
    return (
        f"# PIVlab, TECPLOT output - 01-Jan-2024\n# {PIVLAB}"
        f'# x [{length}] y [{length}] u [{speed}] v [{speed}] isNaN?\nTITLE = "PIVlab frame: 1"\n'
        'VARIABLES = "x", "y", "u", "v", "isNaN"\nZONE I=5, J=3, K=1, F=POINT, T="1"\n'
    )


WITH_A_LOST_VECTOR = [
    ("DaVis", DAVIS_8 + lines(*MM, *WITH_ZERO, by="\t").replace(".", ",")),
    ("DaVis", DAVIS_8 + lines(*MM, U * ~LOST, np.where(LOST, 0, V), by="\t")),
    ("DaVis", DAVIS_10 + lines(*MM, *WITH_ZERO, by=";")),
    (
        "DaVis",
        'TITLE = "B00001"\nVARIABLES = "x [mm]", "y [mm]", "Vx [m/s]", "Vy [m/s]", "isValid"\n'
        'ZONE T="Frame 0", I=5, J=3, F=POINT\n' + lines(*MM, U, V, ~LOST).replace(".", ","),
    ),
    ("TSI Insight", insight(["mm", "m/s"]) + lines(*MM, U, V, 1 - 4 * LOST, by=", ")),
    (
        "TSI Insight",
        insight(
            ["pixel", "pixel"],
            'DATASETAUXDATA MicrometersPerPixelX="20" DATASETAUXDATA MicrometersPerPixelY="40"',
        )
        + lines(X / 2e-5, Y / 4e-5, 100 * U, 50 * V, 1 - 2 * LOST, by=", "),
    ),
    (
        "Dantec",
        ">>*HEADER*<<\nFileID:DSExport.CSV\nVersion:2\nGridSize:{Width=5, Height=3}\n"
        f"TimeStamp:#1, 0 s\n\n>>*DATA*<<\n{';'.join(DANTEC)}\n"
        + lines(*DANTEC_COLUMNS, DANTEC_STATUS, by=";").replace(".", ","),
    ),
    (
        "Dantec",
        'TITLE="DynamicStudio Exported Data"\nVARIABLES= "'
        + '" "'.join(DANTEC)
        + '"\nZONE T="DynamicStudio Data" I=5 J=3 F=POINT\n'
        + lines(*DANTEC_COLUMNS, DANTEC_STATUS),
    ),
    (
        "PIVlab",
        PIVLAB_ASCII
        + "x [m] y [m] u [m/s] v [m/s] Vector type [-] simple shear [1/s]\n"
        + lines(X, Y, U, V, ~LOST * (1 + NUMBERS % 3), ONE),
    ),
    ("PIVlab", PIVLAB_ASCII + lines(X, Y, U, V, ~LOST, by=",")),
    ("PIVlab", pivlab_tecplot("m", "m/s") + lines(X, Y, *WITH_ZERO, LOST)),
    ("PIVlab", pivlab_tecplot("m", "m/frame") + lines(X, Y, *WITH_ZERO, LOST)),
    ("OpenPIV", "# x\ty\tu\tv\tmask\n" + lines(X, Y, U, V, LOST, by="\t")),
    ("OpenPIV", "# x\ty\tu\tv\tflags\tmask\n" + lines(X, Y, U, V, LOST, ZERO, by="\t")),
    ("OpenPIV", "# x,y,u,v,flags,mask\n" + lines(X, Y, U, V, 2 * (X == 1), LOST, by=",")),
    (
        "ParaView",
        '"U:0","U:1","U:2","vtkValidPointMask","Points:0","Points:1","Points:2"\n'
        + lines(*WITH_ZERO, ZERO, ~LOST, X, Y, ZERO, by=","),
    ),
]
WHOLE = [
    (
        "Fluent",
        "cellnumber,  x-coordinate,  y-coordinate,  x-coordinate, radial-velocity, axial-velocity\n"
        + lines(NUMBERS + 1, X, Y, X, V, U, by=", "),
    ),
    (
        "Fluent",
        "nodenumber x-coordinate y-coordinate velocity-magnitude x-velocity y-velocity "
        "radial-velocity axial-velocity\n" + lines(NUMBERS + 1, X, Y, ONE, U, V, ONE, ONE),
    ),
    (
        "STAR-CCM+",
        '"Velocity: Magnitude (m/s)","Velocity[i] (m/s)","Velocity[j] (m/s)","Velocity[k] (m/s)",'
        '"X (mm)","Y (mm)","Z (mm)"\n' + lines(ONE, U, V, ZERO, *MM, ZERO, by=","),
    ),
    (
        "a table.",
        "x [mm];y [mm];Velocity u [m/s];Velocity v [m/s];Velocity |V| [m/s];du/dx [1/s]\n"
        + lines(*MM, U, V, ONE, ONE, by=";"),
    ),
    ("COMSOL", COMSOL + "% r   z   u (m/s)   v (m/s)   w (m/s)\n" + lines(*MM, U, ZERO, V)),
    ("COMSOL", COMSOL + "% x  y  u (mm/s) @ k=2 v (m/s) @ k=2\n" + lines(*MM, 1e3 * U, V)),
    (
        "COMSOL",
        "% Model,a.mph\n% Length unit,mm\n% X,Y,u (m/s) @ t=1, k=2,v (m/s) @ t=1, k=2\n"
        + lines(*MM, U, V, by=","),
    ),
    (
        "COMSOL",
        f"{COMSOL}% Coordinates\n{lines(*MM)}% Elements (triangles)\n1 2 6\n"
        f"% Data (u (m/s) @ t=1)\n{lines(U)}% Data (v (m/s) @ t=1)\n{lines(V)}",
    ),
]


def names(cases):
    return [program for program, _ in cases]


@pytest.mark.parametrize(("program", "text"), WITH_A_LOST_VECTOR, ids=names(WITH_A_LOST_VECTOR))
def test_a_lost_vector_is_masked(tmp_path, program, text):
    found = read_text(tmp_path, text)
    assert found.masked == [7]
    assert found.rows[~LOST] == pytest.approx(ROWS[~LOST])
    assert program in found.note and "Of its 15 points, 1 is masked" in found.note
    assert not found.warnings


@pytest.mark.parametrize(("program", "text"), WHOLE, ids=names(WHOLE))
def test_columns_and_units_are_found(tmp_path, program, text):
    found = read_text(tmp_path, text)
    assert found.rows == pytest.approx(ROWS)
    assert program in found.note and not found.warnings


@pytest.mark.parametrize(("u", "masked"), [(Y, []), (1.0 * (Y > 0), [0, 1, 2, 3, 4])])
def test_davis_has_a_wall_only_where_the_flow_slows_down(tmp_path, u, masked):
    assert read_text(tmp_path, DAVIS_8 + lines(*MM, u, ZERO)).masked == masked


def test_fewer_points_than_stated_get_a_warning(tmp_path):
    found = read_text(tmp_path, DAVIS_8 + lines(*ROWS[:12].T))
    assert "12 points, where its header states 15" in found.warnings[0]


def test_pixels_need_a_size_and_frames_a_time(tmp_path):
    text = insight(["pixel", "pixel"]) + lines(*MM, 2 * U, 2 * V, ONE, by=", ")
    with pytest.raises(InputError, match="pixels.*length_unit"):
        read_text(tmp_path, text)
    assert read_text(tmp_path, text, length_unit=1e-3).rows == pytest.approx(ROWS)

    text = pivlab_tecplot("px", "px/frame") + lines(1e4 * X, 1e4 * Y, 10 * U, 10 * V, ZERO)
    with pytest.raises(InputError, match=r'px/frame.*"x \[0.0001 m\]" and "u \[0.1 m/s\]"'):
        read_text(tmp_path, text)
    columns = ["x [0.0001 m]", "y [0.0001 m]", "u [0.1 m/s]", "v [0.1 m/s]", "isNaN"]
    assert read_text(tmp_path, text, columns=columns).rows == pytest.approx(ROWS)


def test_a_mask_that_leaves_only_zeros_is_refused(tmp_path):
    text = "# x\ty\tu\tv\tmask\n" + lines(X, Y, *WITH_ZERO, ~LOST, by="\t")
    with pytest.raises(InputError, match="no valid vector other than 0.*`valid`"):
        read_text(tmp_path, text)


def test_comsol_times_and_parameters_are_chosen(tmp_path):
    solutions = [(t, k) for k in (1, 2) for t in (0.5, 3)]
    header = " ".join(f"{name} (m/s) @ t={t}, k={k} m" for t, k in solutions for name in "uv")
    columns = [t * k * each for t, k in solutions for each in (U, V)]
    text = f"{COMSOL}% x  y  {header}\n{lines(*MM, *columns)}"
    with pytest.raises(InputError, match=r'\(k=1 m\), \(k=2 m\).*field = "@ k=2 m"'):
        read_text(tmp_path, text)
    last = read_text(tmp_path, text, field="@ k=2 m")
    assert last.rows[:, 2:] == pytest.approx(6 * ROWS[:, 2:])
    assert "The time is 3, the last of 2" in last.note
    first = read_text(tmp_path, text, field="v @ k=1 m", time=0.5, is_vector=False)
    assert first.rows[:, 2] == pytest.approx(V / 2)
    with pytest.raises(InputError, match="no time 1. Its times are 0.5, 3"):
        read_text(tmp_path, text, field="@ k=1 m", time=1)


def test_two_layers_must_be_equal(tmp_path):
    header = '"U:0","U:1","U:2","Points:0","Points:1","Points:2"\n'
    front = lines(U, ZERO, V, X, ZERO, Y, by=",")
    back = lines(*np.array([U, ZERO, V, X, 9 * ONE, Y])[:, ::-1], by=",")
    assert read_text(tmp_path, header + front + back).rows == pytest.approx(ROWS)
    with pytest.raises(InputError, match="two layers whose values differ"):
        read_text(tmp_path, header + front + lines(2 * U, ZERO, V, X, ONE, Y, by=","))


def test_a_column_of_times(tmp_path):
    header = '"TimeStep","Time","U:0","U:1","Points:0","Points:1"\n'
    text = header + "".join(
        lines(n * ONE, n / 10 * ONE, n * U, n * V, X, Y, by=",") for n in (1, 2)
    )
    assert read_text(tmp_path, text, time=0.1).rows == pytest.approx(ROWS)
    assert read_text(tmp_path, text).rows[:, 2] == pytest.approx(2 * U)
    traverse = read_text(tmp_path, header + lines(NUMBERS, NUMBERS, U, V, X, Y, by=","))
    assert traverse.rows == pytest.approx(ROWS)
    assert "15 different times" in traverse.warnings[0]
    with pytest.raises(InputError, match="has no times"):
        read_text(tmp_path, lines(X, Y, U, V), time=1)
