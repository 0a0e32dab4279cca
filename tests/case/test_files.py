"""Case files as people type and save them."""

import codecs
import re

import pytest

import pwg
from tests.case.samples import meaning

CLEAN = """\
# Wärme, 20 °C
[parameters]
eps = 1e-3

[mesh]
box = [[-1, 0], [1, 0.5]]

[equation]
diffusion = "eps"
velocity = [1.0, "-pi*x**2"]

[boundary."Außen"]
value = -0.5

[method]
degree = 3
stabilizer = "sharma"
"""


def read(tmp_path, content):
    path = tmp_path / "my case.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return pwg.Case.from_file(path)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        *((b"", name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")),
    ],
)
def test_encodings(tmp_path, mark, encoding, line_end):
    saved = mark + CLEAN.replace("\n", line_end).encode(encoding)
    assert meaning(read(tmp_path, saved)) == meaning(read(tmp_path, CLEAN))


@pytest.mark.parametrize("encoding", ["cp1251", "shift_jis", "gbk"])
def test_a_comment_in_any_code_page(tmp_path, encoding):
    saved = "# Тепло\n".encode(encoding) + CLEAN.encode()
    assert meaning(read(tmp_path, saved)) == meaning(read(tmp_path, CLEAN))


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("**", "^"),
        ("pi", "PI"),
        ("-", "\N{MINUS SIGN}"),
        ("-", "\N{EN DASH}"),
        ("1e-3", '"1e-3"'),
        ("= 3", '= " 3 "'),
        ("= 3", "= 3.0"),
        ("0.5", ".5"),
        ("1.0", "1."),
        ('"eps"', "“eps”"),
        (" = ", "\N{NO-BREAK SPACE}=\t"),
        ("sharma", "Sharma"),
    ],
)
def test_spellings(tmp_path, clean, typed):
    assert clean in CLEAN
    assert meaning(read(tmp_path, CLEAN.replace(clean, typed))) == meaning(read(tmp_path, CLEAN))


def test_quoted_names_are_left_unchanged(tmp_path):
    name = "a – b .5 “c”"
    assert list(read(tmp_path, CLEAN.replace("Außen", name)).boundaries) == [name]


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("eps = 0,5", "decimal point, not a comma"),
        ("eps = 2*x", "goes in quotes"),
        ("eps = 1/3", "goes in quotes"),
        ("eps =", "value is missing"),
        ("eps: 1", "write key = value"),
        ("eps = (1, 0)", "square brackets"),
        ("eps = True", "lower case"),
        ("ε = 1", "goes in quotes"),
        ("```toml", "Markdown"),
        ("// eps", "comment begins with #"),
        (r'eps = "C:\meshes\a.msh"', "single quotes"),
        ("[boundary.Hot side]", "put the name in quotes"),
        ("[parameters]", "may be given once"),
    ],
)
def test_invalid_toml_gets_its_line_and_advice(tmp_path, line, advice):
    message = f"my case.toml: line 3, {re.escape(repr(line))}, is not valid TOML: .*{advice}"
    with pytest.raises(pwg.InputError, match=message):
        read(tmp_path, CLEAN.replace("eps = 1e-3", line))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        pytest.param(b"", "the file is empty", id="empty"),
        pytest.param(b"$MeshFormat\n4.1 0 8\n", "this is a mesh", id="mesh"),
        pytest.param(b"\x89HDF\r\n\x1a\n\0\0\0\0", "this is not a text file", id="binary"),
        pytest.param(b"#" * 10_000_001, "a case file may have at most", id="large"),
        pytest.param(b"a = " + b"[" * 100_000, "the brackets are nested too deeply", id="deep"),
        pytest.param(b"a = " + b"9" * 100_000, "not valid TOML", id="digits"),
    ],
)
def test_other_kinds_of_file_are_refused(tmp_path, content, cause):
    with pytest.raises(pwg.InputError, match=f"my case.toml: {cause}"):
        read(tmp_path, content)


def test_files_that_cannot_be_read(tmp_path):
    for path, cause in ((tmp_path, "Is a directory"), (tmp_path / "none.toml", "No such file")):
        with pytest.raises(pwg.InputError, match=f"cannot read the case file: {cause}"):
            pwg.Case.from_file(path)


@pytest.mark.parametrize("name", ['"my meshes/wall.msh"', r"'my meshes\wall.msh'"])
def test_a_mesh_is_found_beside_the_case(tmp_path, name):
    case = read(tmp_path, re.sub("box = .*", lambda _: f"file = {name}", CLEAN))
    assert case.mesh.file == tmp_path.resolve() / "my meshes" / "wall.msh"
