"""Tecplot's ASCII format."""

from contextlib import suppress

import numpy as np
import pytest

from pwg import InputError
from tests.support.tables import ROWS, U, V, X, Y, lines, read_text

HEADER = 'TITLE = "zone 1"\nVARIABLES = "X"\n"Y"\n"U [m/s]"\n"V [m/s]"\n'
POINTS = lines(X, Y, U, V)
CORNERS = np.array([[n, n + 1, n + 6, n + 5] for n in (0, 1, 2, 3, 5, 6, 7, 8)])
QUADS = lines(*CORNERS.T + 1)
CENTRES = ROWS[CORNERS].mean(axis=1)


def block(*variables):
    """Four numbers to a line, so that the lines look like rows."""
    numbers = np.concatenate(variables)
    return "".join(lines(*numbers[start : start + 4, None]) for start in range(0, len(numbers), 4))


ON_NODES = {
    "360": f'{HEADER}ZONE T="a"\n STRANDID=0, SOLUTIONTIME=0\n I=5, J=3, K=1, ZONETYPE=Ordered\n'
    f' DATAPACKING=POINT\n AUXDATA I="9"\n DT=(SINGLE SINGLE SINGLE SINGLE )\n{POINTS}',
    "block": f"{HEADER}ZONE I=5, J=3, F=BLOCK\n{block(X, Y, U, V)}",
    "wrapped": f"variables=x,y,u,v\nzone i=\n 5 j= 3\n{lines(ROWS.ravel())}",
    "fortran": HEADER + "ZONE I=15\n" + "\n".join(f"{n:.6E}".replace("E", "D") for n in ROWS.flat),
    "repeats": f"{HEADER}ZONE I=5 J=3 DATAPACKING=BLOCK\n{block(X)}# y\n5*0, 5*0.5, 5*1\n"
    + block(U, V),
    "no zone": HEADER + POINTS,
    "no variables": "ZONE I=5, J=3\n" + POINTS,
    "label": f'{HEADER}ZONE I=5, J=3\n{POINTS}TEXT X=1, Y=2, T="zone"\n',
    "elements": f"{HEADER}ZONE N=15, E=8, F=FEPOINT, ET=QUADRILATERAL\n{POINTS}{QUADS}",
    "two blocks": f"{HEADER}ZONE I=5\n{lines(*ROWS[:5].T)}ZONE I=5, J=2\n{lines(*ROWS[5:].T)}",
}
LOCATION = "DATAPACKING=BLOCK, VARLOCATION=([3-4]=CELLCENTERED)"
CELL_VALUES = block(X, Y, *CENTRES.T[2:])
FACES = np.stack([CORNERS, np.roll(CORNERS, -1, axis=1)], axis=2).ravel() + 1
ON_CELLS = {
    "ordered": f"{HEADER}ZONE I=5, J=3, {LOCATION}\n{CELL_VALUES}",
    "elements": f"{HEADER}ZONE Nodes=15, Elements=8, ZONETYPE=FEQuadrilateral\n{LOCATION}\n"
    f"{CELL_VALUES}{QUADS}",
    "polygons": f"{HEADER}ZONE Nodes=15, Faces=32, Elements=8, ZONETYPE=FEPolygon\n{LOCATION}\n"
    f"{CELL_VALUES}{block(FACES, np.repeat(np.arange(1, 9), 4))}32*0\n",
}
SERIES = (
    f"{HEADER}ZONE N=15, E=8, ZONETYPE=FEQUADRILATERAL, SOLUTIONTIME=0.5, {LOCATION}\n"
    f"{CELL_VALUES}{QUADS}ZONE N=15, E=8, ZONETYPE=FEQUADRILATERAL, SOLUTIONTIME=2, {LOCATION}\n"
    f"VARSHARELIST=([1,2]=1), CONNECTIVITYSHAREZONE=1\n{block(*2 * CENTRES.T[2:])}"
)


@pytest.mark.parametrize("name", ON_NODES)
def test_values_on_nodes(tmp_path, name):
    assert read_text(tmp_path, ON_NODES[name]).rows == pytest.approx(ROWS)


@pytest.mark.parametrize("name", ON_CELLS)
def test_values_on_cells(tmp_path, name):
    assert read_text(tmp_path, ON_CELLS[name]).rows == pytest.approx(CENTRES)


def test_a_time_is_chosen_among_zones_that_share_their_mesh(tmp_path):
    assert read_text(tmp_path, SERIES, time=0.5).rows == pytest.approx(CENTRES)
    last = read_text(tmp_path, SERIES)
    assert last.rows == pytest.approx(CENTRES * [1, 1, 2, 2])
    assert "The time is 2, the last of 2" in last.note


def test_frames_without_times_are_chosen_by_region(tmp_path):
    text = f'{HEADER}ZONE T="mean" I=15\n{POINTS}ZONE T="rms" I=15\n{lines(X, Y, U / 9, V / 9)}'
    with pytest.raises(InputError, match='`region`. The titles are "mean", "rms"'):
        read_text(tmp_path, text)
    assert read_text(tmp_path, text, region="mean").rows == pytest.approx(ROWS)
    assert read_text(tmp_path, text, region="2").rows[:, 2] == pytest.approx(U / 9)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (ON_NODES["block"][:-30], "where its header calls for 60"),
        (ON_NODES["elements"].replace("N=15", "N=14"), "nodes of 8 elements"),
        (ON_NODES["repeats"].replace("5*0,", "999999999*0,"), "repeat counts"),
        (ON_NODES["360"].replace("4 1 5.5", "4 1 5.S"), "line 26: '5.S' is not a number"),
        (HEADER, "ends within its Tecplot header"),
    ],
    ids=["short", "count", "repeats", "typo", "header"],
)
def test_damage_is_named(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read_text(tmp_path, text)


@pytest.mark.parametrize("text", [SERIES, ON_CELLS["polygons"]], ids=["series", "polygons"])
def test_a_file_that_is_cut_anywhere_is_read_or_refused(tmp_path, text):
    for end in range(0, len(text), 3):
        with suppress(InputError):
            assert np.isfinite(read_text(tmp_path, text[:end]).rows).all()
