"""The layout of the package: imports point one way, and nothing reaches into another's fields."""

import ast
from pathlib import Path

import pytest

import pwg

ROOT = Path(pwg.__file__).parent
LAYERS = [
    *(
        "arrays",
        "errors",
        "spelling",
        "monitor",
        "parallel",
        "formula",
        "model",
        "case",
        "mesh",
        "element",
    ),
    *(
        "flows",
        "problem",
        "fem",
        "solvers",
        "results",
        "estimation",
        "adaptivity",
        "io",
        "plots",
        "running",
    ),
    *("__init__", "cli", "__main__"),
]
MODULES = {str(path.relative_to(ROOT)): ast.parse(path.read_text()) for path in ROOT.rglob("*.py")}


def layer(name):
    return LAYERS.index(name.removesuffix(".py").replace("/", ".").partition(".")[0])


def imported(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            yield node.module
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_each_package_imports_only_from_those_below_it():
    upward = [
        f"{module} imports {name}"
        for module, tree in MODULES.items()
        for name in imported(tree)
        if name.startswith("pwg.") and layer(name.removeprefix("pwg.")) > layer(module)
    ]
    assert not upward


@pytest.mark.parametrize("package", ["formula", "model", "case", "element", "problem"])
def test_the_mathematics_needs_neither_mpi_nor_petsc(package):
    names = {
        name
        for path, tree in MODULES.items()
        if path.startswith(package)
        for name in imported(tree)
    }
    assert names and not {name for name in names if name.startswith(("mpi4py", "petsc4py"))}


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
    from pwg.model.stabilizers import STABILIZERS

    for module, tree in MODULES.items():
        compared = {
            part.value
            for node in ast.walk(tree)
            if isinstance(node, ast.Compare)
            for part in ast.walk(node)
            if isinstance(part, ast.Constant)
        }
        assert not compared & {*CONDITIONS, *STABILIZERS, *MARKINGS}, module


def test_the_tests_mirror_the_package():
    packages = {path.parent.name for path in ROOT.glob("*/__init__.py")}
    folders = {path.parent.name for path in Path(__file__).parent.glob("*/test_*.py")}
    assert packages <= folders
