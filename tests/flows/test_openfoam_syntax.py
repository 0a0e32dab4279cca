"""A case of two cells, written here in each of the forms that OpenFOAM's files may take."""

import gzip

import numpy as np
import pytest

from pwg import InputError
from pwg.flows.grid import BoundaryKind
from pwg.flows.openfoam.case import read_case
from pwg.flows.section import Section

POINTS = np.array([[x, y, z] for z in (0, 1) for y in (0, 1) for x in (0, 1, 4)], float)
FACES = [[1, 4, 10, 7], [0, 6, 9, 3], [2, 5, 11, 8], [0, 1, 7, 6], [1, 2, 8, 7], [3, 9, 10, 4]]
FACES += [[4, 10, 11, 5], [0, 3, 4, 1], [1, 4, 5, 2], [6, 7, 10, 9], [7, 8, 11, 10]]
OWNER = [0, 0, 1, 0, 1, 0, 1, 0, 1, 0, 1]
PATCHES = {"inlet": (1, 1), "outlet": (2, 1), "floor": (3, 2), "roof": (5, 2), "sides": (7, 4)}
TYPES = {"floor": "wall", "roof": "wall; inGroups List<word> 1(lids)", "sides": "empty"}
U = np.array([[1, 2, 0], [5, 6, 0]], float)
INTERNAL = "internalField nonuniform List<vector> 2((1 2 0) (5 6 0));"


def write(path, kind, body, header="format ascii;"):
    path.parent.mkdir(parents=True, exist_ok=True)
    body = body if isinstance(body, bytes) else body.encode()
    path.write_bytes(f"/* ( */ FoamFile {{ {header} class {kind}; }} // )\n".encode() + body)


def ascii_list(rows):
    rows = [f"({' '.join(map(str, row))})" if np.ndim(row) else str(row) for row in rows]
    return f"{len(rows)}\n(\n" + "\n".join(rows) + "\n)\n"


def case(folder, conditions="", internal=INTERNAL, types=None, time="1"):
    mesh, types = folder / "constant/polyMesh", TYPES | (types or {})
    write(mesh / "points", "vectorField", ascii_list(POINTS))
    write(
        mesh / "faces", "faceList", ascii_list(FACES).replace("\n(", "\n4(").replace("4(", "(", 1)
    )
    write(mesh / "owner", "labelList", ascii_list(OWNER))
    write(mesh / "neighbour", "labelList", "1{1}")
    patches = [
        f"{name} {{ type {types.get(name, 'patch')}; nFaces {count}; startFace {start}; }}"
        for name, (start, count) in PATCHES.items()
    ]
    write(mesh / "boundary", "polyBoundaryMesh", ascii_list(patches))
    body = f'{internal} boundaryField {{ ".*" {{ type zeroGradient; }} {conditions} }}'
    write(folder / time / "U", "volVectorField", f"dimensions [0 1 -1 0 0 0 0]; {body}")
    (folder / "a.foam").touch()
    return folder / "a.foam"


def read(path, time=None):
    return read_case(path, time, None)


def scalar(path, value, conditions="", dimensions="[0 2 -1 0 0 0 0]"):
    body = f'internalField uniform {value}; boundaryField {{ ".*" {{ type zeroGradient; }}'
    write(path, "volScalarField", f"dimensions {dimensions}; {body} {conditions} }}")


def binary_case(folder, label="<i4", real="<f8", is_stated=True, is_compact=True):
    path, mesh = case(folder), folder / "constant/polyMesh"
    order = "LSB" if label[0] == "<" else "MSB"
    arch = f'arch "{order};label={8 * int(label[2])};scalar={8 * int(real[2])}";'
    header = "format binary;" + arch * is_stated

    def raw(values, dtype):
        return b"\n%d\n(%s)" % (len(values), np.array(values, dtype).tobytes())

    write(mesh / "points", "vectorField", raw(POINTS, real) + b"\n\n// end\n", header)
    write(mesh / "owner", "labelList", raw(OWNER, label), header)
    write(mesh / "neighbour", "labelList", raw([1], label), header)
    if is_compact:
        faces = raw(range(0, 45, 4), label) + raw(np.ravel(FACES), label)
    else:
        faces = b"11\n(" + b"\n".join(raw(face, label) for face in FACES) + b"\n)"
    write(mesh / "faces", "faceCompactList" if is_compact else "faceList", faces, header)
    body = b"internalField nonuniform List<vector> %s;\n\nboundaryField {\n" % raw(U, real)
    body += b"roof { type fixedValue; value nonuniform List<vector> %s;\n}\n" % raw(-U, real)
    body += b"unused { type calculated; value nonuniform List<vector> 0; } }"
    write(folder / "1/U", "volVectorField", body, header)
    return path


@pytest.mark.parametrize("is_stated", [True, False])
@pytest.mark.parametrize("is_compact", [True, False])
@pytest.mark.parametrize(("label", "real"), [("<i4", "<f8"), ("<i8", "<f8"), ("<i4", "<f4")])
def test_binary_files_of_any_sizes_are_read(tmp_path, label, real, is_compact, is_stated):
    grid = read(binary_case(tmp_path, label, real, is_stated, is_compact))
    assert Section(tmp_path, grid).centres.tolist() == [[0.5, 0.5], [2.5, 0.5]]
    assert (grid.cell_data["U"] == U).all()
    assert (grid.patches["roof"].cell_data["U"] == -U).all()


def test_big_endian_and_compressed_files_are_read(tmp_path):
    path = binary_case(tmp_path, ">i8", ">f8")
    for file in [*tmp_path.glob("constant/*/*"), tmp_path / "1/U"]:
        file.with_suffix(".gz").write_bytes(gzip.compress(file.read_bytes()))
        file.unlink()
    grid = read(path)
    assert (grid.points == POINTS).all()
    assert (grid.cell_data["U"] == U).all()


@pytest.mark.parametrize(
    ("patch_type", "condition", "values", "kind"),
    [
        ("wall", "noSlip; value uniform (9 9 9)", 0 * U, "NO_SLIP"),
        ("patch", "noSlip", 0 * U, "NO_SLIP"),
        ("patch", "fixedValue; value uniform (0 0 0)", 0 * U, "NO_SLIP"),
        ("patch", "inletOutlet; value uniform (0 0 0)", 0 * U, "OPEN"),
        ("patch", "zeroGradient", U, "OPEN"),
        ("patch", "slip", U * [1, 0, 0], "SLIP"),
        ("symmetryPlane", "symmetryPlane", U * [1, 0, 0], "SLIP"),
        ("wall", "partialSlip; valueFraction uniform 0.75", U * [0.25, 0, 0], "SLIP"),
        ("wall", "fixedValue; value uniform (3 0 0)", 2 * [[3, 0, 0]], "MOVING_WALL"),
        (
            "wall",
            "uniformFixedValue; uniformValue constant (3 0 0)",
            2 * [[3, 0, 0]],
            "MOVING_WALL",
        ),
        ("wall", "fixedValue; value nonuniform 2((0 0 0) (0 1 0))", [[0, 0, 0], [0, 1, 0]], "OPEN"),
        ("wall", "fixedValue; value nonuniform List<vector> 2{(0 1 0)}", 2 * [[0, 1, 0]], "OPEN"),
        ("patch", "fixedGradient; gradient uniform (2 2 0)", U + np.array([1, 1, 0]), "OPEN"),
    ],
)
def test_a_condition_gives_its_values_and_kind(tmp_path, patch_type, condition, values, kind):
    grid = read(case(tmp_path, f"roof {{ type {condition}; }}", types={"roof": patch_type}))
    assert grid.patches["roof"].cell_data["U"] == pytest.approx(np.array(values))
    assert grid.patch_kinds["U"]["roof"] == BoundaryKind[kind]
    assert list(grid.patches) == ["inlet", "outlet", "floor", "roof"]


def test_a_cyclic_patch_has_the_value_between_its_cells(tmp_path):
    types = {"inlet": "cyclic; neighbourPatch outlet", "outlet": "cyclic; neighbourPatch inlet"}
    grid = read(case(tmp_path, types=types))
    for name in types:
        assert grid.patches[name].cell_data["U"].tolist() == [[2, 3, 0]]
        assert grid.patch_kinds["U"][name] == BoundaryKind.CYCLIC


@pytest.mark.parametrize(
    ("condition", "kind"),
    [
        ("nutkWallFunction; value uniform 1e-7", "WALL_FUNCTION"),
        ("nutkWallFunction; value uniform 0", "NO_SLIP"),
        ("nutUSpaldingWallFunction; value uniform 1e-7", "NO_SLIP"),
        ("nutUSpaldingWallFunction; value uniform 1e-5", "WALL_FUNCTION"),
        ("calculated; value uniform 1", "NO_SLIP"),
    ],
)
def test_a_wall_function_counts_only_where_it_is_active(tmp_path, condition, kind):
    path = case(tmp_path, "wall { type noSlip; }")
    scalar(tmp_path / "1/nut", 1, f"roof {{ type {condition}; }}")
    write(tmp_path / "constant/transportProperties", "dictionary", "nu [0 2 -1 0 0 0 0] 1e-5;")
    kinds = read(path).patch_kinds["U"]
    assert [kinds["floor"], kinds["roof"]] == [BoundaryKind.NO_SLIP, BoundaryKind[kind]]


def fixed(speed):
    return f"{{ type fixedValue; value uniform ({speed} 0 0); }}"


def test_a_name_goes_before_a_group_and_a_group_before_a_pattern(tmp_path):
    entries = f'inlet {fixed(1)} wall {fixed(2)} lids {fixed(3)} "(in|out)let|.oof" {fixed(4)}'
    grid = read(case(tmp_path, entries))
    speeds = {name: patch.cell_data["U"][0, 0] for name, patch in grid.patches.items()}
    assert speeds == {"inlet": 1, "floor": 2, "roof": 3, "outlet": 4}


@pytest.mark.parametrize(
    "entry",
    [
        "type fixedValue; value $internalField;",
        "type fixedValue; value uniform (${speed} 0 0);",
        "type fixedValue; value uniform ($:flow.speed 0 0);",
        "type fixedValue; value uniform ($!flow/speed 0 0) [m/s];",
        "type fixedValue; value uniform ($../../flow/speed 0 0);",
        '$shared; code #{ if (a) { ") } #}; unused #eval{ 1 + (2) };',
        '#include "$FOAM_CASE/system/inlet"',
    ],
)
def test_macros_and_includes_are_expanded(tmp_path, entry):
    head = '#include "parts/settings"\n#includeIfPresent "none"\n#inputMode merge\n'
    entries = f'#includeEtc "caseDicts/setConstraintTypes"\n inlet {{ {entry} }}'
    path = case(tmp_path, entries, head + "internalField uniform ($speed 0 0);")
    write(tmp_path / "1/parts/settings", "dictionary", 'speed 7; #include "more"')
    (tmp_path / "1/parts/more").write_text(f"flow {{ speed $speed; }} shared {fixed(7)}")
    write(tmp_path / "system/inlet", "dictionary", fixed(7).strip("{}"))
    grid = read(path)
    assert grid.patches["inlet"].cell_data["U"].tolist() == [[7, 0, 0]]
    assert grid.cell_data["U"].tolist() == 2 * [[7, 0, 0]]


@pytest.mark.parametrize(
    ("internal", "words"),
    [
        ('a #calc "2*3"; internalField uniform ($a 0 0);', "computed by #calc"),
        ("internalField uniform (#eval{ 2*3 } 0 0);", "computed by #eval"),
        ("internalField #codeStream { code #{ os << 1; #}; };", "computed by #codeStream"),
        (
            '#include "gone"\n internalField uniform $a;',
            r'\$a is not defined: .* "gone" is missing',
        ),
        ("internalField uniform (1 0 0) [km/h];", r"unit \[km/h\]"),
        ("#if 1\n internalField uniform (1 0 0); #endif", "it uses #if"),
        ('#include "U"', "includes itself"),
        ("internalField nonuniform List<vector> 1((1 0 0));", "1 values, but the mesh needs 2"),
        ("internalField nonuniform List<scalar> 6(1 2 3 4 5 6);", "1 components, and needs 3"),
        ("a 1 1 1 1;" + 20 * "a $a $a $a $a;", "expand without end"),
        ("a " + 5000 * "(", "nest too deep"),
    ],
)
def test_a_value_that_cannot_be_had_is_refused_with_its_cause(tmp_path, internal, words):
    grid = read(case(tmp_path, internal=internal))
    with pytest.raises(InputError, match=f"1/U: .*{words}"):
        grid.cell_data["U"]


def test_a_field_comes_from_its_own_last_time(tmp_path):
    path = case(tmp_path, time="9")
    scalar(tmp_path / "0/T", 300, dimensions="[temperature]")
    scalar(tmp_path / "9/D", 1)
    scalar(tmp_path / "1e+01/D", 2)
    (tmp_path / "9/U_0").write_bytes((tmp_path / "9/U").read_bytes())
    (tmp_path / "20/uniform").mkdir(parents=True)
    grid = read(path)
    assert {name: grid.time_of(name) for name in grid.cell_data} == {"D": 10, "T": 0, "U": 9}
    assert dict(grid.units) == {"D": "m^2/s", "T": "K", "U": "m/s"}
    assert "10, has no U, so U is taken from the time 9" in grid.field_notes["U"][0]
    assert list(grid.field_warnings) == ["T"]
    assert [grid.cell_data["D"][0, 0], read(path, 9).cell_data["D"][0, 0]] == [2, 1]
    with pytest.raises(InputError, match="no time 3; it has 0, 9, 10"):
        read(path, 3)


def test_a_damaged_field_harms_no_other_and_is_not_passed_over(tmp_path):
    path = case(tmp_path)
    scalar(tmp_path / "0/p", 1)
    (tmp_path / "1/p").touch()
    grid = read(path)
    assert (grid.cell_data["U"] == U).all()
    assert grid.components_of("p") == 1
    with pytest.raises(InputError, match=r"1/p: .* it is empty"):
        grid.cell_data["p"]


def test_moved_points_are_those_of_the_time(tmp_path):
    path = case(tmp_path)
    write(tmp_path / "2/polyMesh/points", "vectorField", ascii_list(2 * POINTS))
    assert (read(path, 1).points == POINTS).all()
    moved = read(path)
    assert (moved.points == 2 * POINTS).all()
    assert "as it is at the time 2" in moved.notes[0]
    with pytest.raises(InputError, match="mesh has changed since. Give `time = 1`"):
        moved.cell_data["U"]


def test_a_missing_case_mesh_or_region_is_named(tmp_path):
    with pytest.raises(InputError, match="no such file; an empty file"):
        read(tmp_path / "a.foam")
    (tmp_path / "a.foam").touch()
    with pytest.raises(InputError, match="no OpenFOAM mesh"):
        read(tmp_path / "a.foam")
    with pytest.raises(InputError, match='no region "air"; it has region0'):
        read_case(case(tmp_path), None, "air")
    (tmp_path / "constant/polyMesh/owner").unlink()
    with pytest.raises(InputError, match=r"lacks the file .*owner"):
        read(tmp_path / "a.foam")


@pytest.mark.parametrize("make", [case, binary_case])
def test_a_file_that_is_cut_short_anywhere_is_refused(tmp_path, make):
    path = make(tmp_path)
    for file in [*tmp_path.glob("constant/*/*"), tmp_path / "1/U"]:
        whole = file.read_bytes()
        for length in range(0, len(whole.removesuffix(b"\n\n// end\n").rstrip()), 7):
            file.write_bytes(whole[:length])
            with pytest.raises(InputError, match=file.name):
                read(path).cell_data["U"]
        file.write_bytes(whole)
