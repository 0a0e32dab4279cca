"""A whole case."""

import os
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from pwg.arrays import Floats
from pwg.case import settings
from pwg.case.document import Document, overridden, plain, split_key
from pwg.case.file_data import DataVariable, FileData
from pwg.case.parameters import NOWHERE, Parameters
from pwg.case.sections.equation import (
    FORMS,
    read_boundaries,
    read_equations,
    read_interfaces,
    read_point_sources,
)
from pwg.case.sections.file import FILE_KEYS, read_file_data
from pwg.case.sections.mesh import read_mesh
from pwg.case.sections.quantity import read_quantities
from pwg.case.sections.run import read_adapt, read_method, read_output, read_solver
from pwg.case.syntax import dotted, read_document, shown, written
from pwg.case.table import KEYS, Table
from pwg.errors import InputError
from pwg.model.conditions import Condition
from pwg.model.equation import Equation, Interface, PointSource
from pwg.model.field import Field, map_fields
from pwg.model.quantities import Quantity
from pwg.phrases import suggestion


class _Source(NamedTuple):
    """Where a case comes from."""

    origin: str
    path: Path | None
    folder: Path
    """What the name of a mesh file is relative to."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Case:
    """A problem and how to solve it. Make one with `from_file` or `from_dict`."""

    origin: str
    """What messages call it: the name of its file."""
    path: Path | None
    """Its file, as an absolute path; None if it was made from a dictionary."""
    parameters: Mapping[str, Any]
    """Each parameter's value, or its formula if it depends on x or y."""
    mesh: settings.MeshSettings
    equation: Equation
    regions: Mapping[str, Equation]
    """Complete equations, by the name of a Gmsh surface group."""
    boundaries: Mapping[str, Condition]
    """In the order given. It holds "default" only if the user gave one."""
    interfaces: Mapping[str, Interface]
    point_sources: Mapping[str, PointSource]
    quantities: Mapping[str, Quantity]
    file_data: tuple[FileData, ...]
    """The velocities and the parameters that come from files."""
    method: settings.MethodSettings
    adapt: settings.AdaptSettings
    solver: settings.SolverSettings
    output: settings.OutputSettings
    _source: _Source
    _given: Document
    _filled: Table

    @staticmethod
    def from_file(
        path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None
    ) -> "Case":
        """Read a case file. `overrides` are as in `with_settings`."""
        path = Path(path)
        source = _Source(str(path), path.absolute(), path.absolute().parent)
        return _changed(source, read_document(path), overrides or {})

    @staticmethod
    def from_dict(document: Mapping[str, Any]) -> "Case":
        """Make a case from a case file's tables. Any formula may be a NumPy callable f(x, y)."""
        if not isinstance(document, Mapping):
            raise InputError(f"case: expected a dictionary of sections, not {shown(document)}")
        return _build(_Source("case", None, Path.cwd()), plain("case", document))

    @property
    def is_goal_oriented(self) -> bool:
        """Whether a quantity has a tolerance."""
        return any(quantity.steers for quantity in self.quantities.values())

    @property
    def has_tolerance(self) -> bool:
        """On a quantity, or on the energy norm."""
        return self.is_goal_oriented or self.adapt.has_tolerance

    @property
    def is_automatic(self) -> bool:
        """Whether the degree or the marking is "auto"."""
        return "auto" in (self.method.degree, self.adapt.marking)

    def with_settings(self, overrides: Mapping[str, Any]) -> "Case":
        """A copy with other values, such as {"method.degree": 3}. None removes a key."""
        return _changed(self._source, self._given, overrides)

    def to_toml(self) -> str:
        """A case file for this case, with every default filled in."""
        return "\n".join(
            f"[{dotted(*path)}]\n"
            + "".join(f"{dotted(key)} = {written(value)}\n" for key, value in entries.items())
            for path, entries in self._tables()
        )

    def fingerprint(self) -> dict[str, str]:
        """A text for each part that defines the discrete problem, but for the mesh.

        Spacing, order of keys, defaults and unused parameters make no difference.
        """
        entries = self._filled.entries
        parts = {
            "equation": self._describe(entries["equation"], {"form": FORMS[0], "capacity": 1}),
            "regions": self._describe(entries["region"]),
            "boundaries": self._describe(entries["boundary"]),
            "method": f"degree = {self.method.degree}; stabilizer = {self.method.stabilizer}",
        }
        # These are absent from the checkpoints of cases that do not use them.
        later = {key: self._describe(entries[key]) for key in ("interface", "point_source")}
        later["mesh.axis"] = self.mesh.axis or ""
        return parts | {key: text for key, text in later.items() if text}

    def _describe(self, entries: Document, defaults: Mapping[str, Any] | None = None) -> str:
        flat = _flattened(
            {key: each for key, each in entries.items() if each != (defaults or {}).get(key)}
        )
        # Data from a file are compared by their content, wherever the file is by then.
        flat = {
            key: each
            for key, each in flat.items()
            if not re.search(rf"velocity\.({'|'.join(FILE_KEYS)})", key)
        }
        words = [key for key in flat if re.search(r"(^|\.)(form|between\[\d\])$", key)]
        named = [f"{key} = {flat.pop(key)}" for key in words]
        return "; ".join([self._filled.parameters.describe(flat, self._points_inside()), *named])

    def _points_inside(self) -> Floats:
        """Some that are sure to lie in the domain: none, if that takes a mesh file to tell."""
        if not self.mesh.grid:
            return NOWHERE
        low, high = np.array([[lines[0], lines[-1]] for lines in self.mesh.grid]).T[..., None]
        return low + (high - low) * (np.outer([0.7548776662, 0.5698402910], np.arange(1, 33)) % 1)

    def __repr__(self) -> str:
        return f"<pwg.Case {self.origin}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return _build, (self._source, self._given)

    def _tables(self) -> Iterator[tuple[tuple[str, ...], Document]]:
        for section, keys in KEYS.items():
            entries = self._filled.entries.get(section, {})
            if keys is None and section != "parameters":
                yield from (((section, name), table) for name, table in entries.items())
            elif entries:
                yield (section,), {key: entries[key] for key in keys or entries if key in entries}


def with_fields_changed(case: Case, change: Callable[[Field], Field]) -> Case:
    """Return a copy of the case, with `change` applied to each of its coefficients and data."""
    names = "equation", "regions", "boundaries", "interfaces", "quantities"
    return replace(case, **{name: map_fields(getattr(case, name), change) for name in names})


def _build(source: _Source, given: Document) -> Case:
    origin, path, folder = source
    filled = plain(origin, given)
    root = Table(origin, (), filled, Parameters(origin, {}))
    root.refuse_unknown(KEYS)
    named = root.table("parameters", None)
    files = {
        name: read_file_data(named, name, folder, is_vector=False)
        for name, value in named.entries.items()
        if isinstance(value, dict)
    }
    root.parameters = parameters = Parameters(origin, named.entries, files)
    tables = {section: root.table(section, keys) for section, keys in KEYS.items()}
    quantities = read_quantities(root)
    has_goals = any(quantity.steers for quantity in quantities.values())
    method = read_method(tables["method"], has_goals)
    mesh = read_mesh(tables["mesh"], folder, method.stabilizer)
    equation, regions = read_equations(root, mesh.axis, folder)
    values = {
        name: parameters.definitions[name] if graph.value is None else graph.value
        for name, graph in parameters.graphs.items()
    }
    velocities = [each.velocity[0] for each in (equation, *regions.values())]
    used = [data for name, data in files.items() if name in parameters.used]
    leaves = [leaf for field in velocities for leaf in field.variables]
    used += [leaf.data for leaf in leaves if isinstance(leaf, DataVariable) and leaf.data.is_vector]
    return Case(
        origin=origin,
        path=path,
        parameters=MappingProxyType(values),
        mesh=mesh,
        equation=equation,
        regions=MappingProxyType(regions),
        boundaries=MappingProxyType(read_boundaries(root)),
        interfaces=MappingProxyType(read_interfaces(root)),
        point_sources=MappingProxyType(read_point_sources(root)),
        file_data=tuple(dict.fromkeys(used)),
        quantities=MappingProxyType(quantities),
        method=method,
        adapt=read_adapt(tables["adapt"], has_goals),
        solver=read_solver(tables["solver"]),
        output=read_output(tables["output"]),
        _source=source,
        _given=given,
        _filled=root,
    )


def _changed(source: _Source, given: Document, overrides: Mapping[str, Any]) -> Case:
    origin = source.origin
    case = _build(source, overridden(origin, given, overrides))
    # A misspelt parameter would otherwise be a new one, and change nothing.
    known = given.get("parameters", {})
    for key in overrides:
        match split_key(origin, key):
            case ["parameters", name] if name not in {*known, *case._filled.parameters.used}:
                raise InputError(
                    f"{origin}: {dotted('parameters', name)}: the case has no such parameter; "
                    + suggestion(name, known)
                )
    return case


def _flattened(entries: Document, *path: str) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in sorted(entries.items()):
        if isinstance(value, dict):
            flat |= _flattened(value, *path, key)
        elif isinstance(value, list):
            items = [
                item for each in value for item in (each if isinstance(each, list) else [each])
            ]
            flat |= {f"{dotted(*path, key)}[{i}]": each for i, each in enumerate(items)}
        else:
            flat[dotted(*path, key)] = value
    return flat
