"""The layout of the package: imports point one way, and nothing reaches into another's fields."""

import ast
from pathlib import Path

import pytest

import pwg

ROOT = Path(pwg.__file__).parent
LAYERS = """
    arrays errors limits text phrases monitor parallel formula model case
    mesh.geometry mesh.build mesh.drawing mesh.shapes mesh.cutting mesh.forest mesh
    element subcell flows
    problem.layout problem.analysis problem fem solvers results
    estimation.energy estimation.goal estimation postprocess preprocess marking adaptivity
    io plots running __init__ cli __main__
""".split()  # noqa: SIM905
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): ast.parse(path.read_text())
    for path in ROOT.rglob("*.py")
}


def layer(module):
    """The place of the innermost package that is listed. An unlisted subpackage has none."""
    first, *rest = module.split(".")
    is_subpackage = (
        rest and (ROOT / first / rest[0]).is_dir() and first not in ("case", "flows", "preprocess")
    )
    return LAYERS.index(f"{first}.{rest[0]}" if is_subpackage else first)


def imported(module):
    """All that a module imports, inside its functions too."""
    for node in ast.walk(MODULES[module]):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            for alias in node.names:
                is_module = f"{node.module}.{alias.name}".removeprefix("pwg.") in MODULES
                yield f"{node.module}.{alias.name}" if is_module else node.module
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def reached_from(package):
    """The modules that a package needs, however indirectly, each with one that imports it."""
    found = {f"pwg.{name}": None for name in MODULES if f"{name}.".startswith(f"{package}.")}
    waiting = list(found)
    while waiting:
        if (module := waiting.pop().removeprefix("pwg.")) in MODULES:
            new = dict.fromkeys(set(imported(module)) - set(found), module)
            found, waiting = found | new, [*waiting, *new]
    return found


def test_each_package_imports_only_from_those_below_it():
    upward = [
        f"{module} imports {name}"
        for module in MODULES
        for name in imported(module)
        if name.startswith("pwg.") and layer(name.removeprefix("pwg.")) > layer(module)
    ]
    assert not upward


@pytest.mark.parametrize(
    "package",
    [
        *("formula", "model", "case", "mesh.geometry", "mesh.build", "element", "subcell"),
        *("problem.layout", "problem.analysis", "problem"),
    ],
)
def test_the_mathematics_needs_neither_mpi_nor_petsc(package):
    assert not {
        name: importer
        for name, importer in reached_from(package).items()
        if name.startswith(("mpi4py", "petsc4py"))
    }


def test_imports_are_followed_through_other_modules():
    assert reached_from("marking")["petsc4py"].partition(".")[0] != "marking"


def test_each_folder_says_its_job_and_stays_small():
    for path in ROOT.rglob("__init__.py"):
        assert ast.get_docstring(ast.parse(path.read_text())), path
        assert len(list(path.parent.glob("[!_]*.py"))) <= 14, path


def test_no_module_reads_private_fields_that_another_defines():
    for module, tree in MODULES.items():
        nodes = list(ast.walk(tree))
        own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        own |= {node.id for node in nodes if isinstance(node, ast.Name)}
        fields = [node for node in nodes if isinstance(node, ast.Attribute)]
        own |= {node.attr for node in fields if isinstance(node.ctx, ast.Store)}
        private = {node.attr for node in fields if node.attr[0] == "_" and node.attr[-1] != "_"}
        assert private - {"_getframe", "_replace", "_asdict"} <= own, module


def test_only_the_model_knows_the_kinds_by_name():
    from pwg.model.conditions import CONDITIONS
    from pwg.model.markings import MARKINGS
    from pwg.model.quantities import KINDS
    from pwg.model.stabilizers import STABILIZERS

    for module, tree in MODULES.items():
        # These read words that only look alike: a key of [adapt], and those of other programs.
        if module == "case.sections.run" or module.startswith("flows."):
            continue
        compared = {
            part.value
            for node in ast.walk(tree)
            if isinstance(node, ast.Compare)
            for part in ast.walk(node)
            if isinstance(part, ast.Constant)
        }
        assert not compared & {*CONDITIONS, *STABILIZERS, *MARKINGS, *KINDS}, module


def test_the_tests_mirror_the_package():
    packages = {path.parent.name for path in ROOT.glob("*/__init__.py")}
    folders = {path.parent.name for path in Path(__file__).parent.glob("*/test_*.py")}
    assert packages <= folders
