"""The class `Case`, and how it is built from the sections of a case file."""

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
from pwg.case.document import Document, overridden, plain_copy, split_key
from pwg.case.file_data import DataVariable, FileData
from pwg.case.parameters import NO_POINTS, Parameters
from pwg.case.sections.equation import (
    FORMS,
    read_boundaries,
    read_equations,
    read_interfaces,
    read_point_sources,
)
from pwg.case.sections.file import FILE_KEYS, read_file_data
from pwg.case.sections.geometry import read_lines, read_region_choices, read_shapes, suit_grid_lines
from pwg.case.sections.mesh import BOX_KEYS, read_mesh
from pwg.case.sections.quantity import read_quantities
from pwg.case.sections.run import read_adapt, read_method, read_output, read_solver
from pwg.case.syntax import dotted, read_document, shown, toml_value
from pwg.case.table import KEYS, Table
from pwg.errors import InputError
from pwg.model.conditions import Condition
from pwg.model.equation import Equation, Interface, PointSource
from pwg.model.field import Field, map_fields
from pwg.model.geometry import Line, Periodic, Shape
from pwg.model.quantities import Quantity
from pwg.phrases import suggestion

_SAMPLE_STEPS = [0.7548776662, 0.5698402910]
"""The steps in x and y of the R2 low-discrepancy sequence in the unit square."""
_SAMPLE_COUNT = 32
"""The number of points at which a function that cannot be traced is sampled for a fingerprint."""


class _Source(NamedTuple):
    """The origin of a case: its name in messages, its file and its folder."""

    origin: str
    path: Path | None
    folder: Path
    """The folder to which the names of mesh and data files are relative."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Case:
    """A problem and how to solve it. Make one with `from_file` or `from_dict`."""

    origin: str
    """The case's name in messages: the name of its file, or "case"."""
    path: Path | None
    """The absolute path of its file, or None if it was made from a dictionary."""
    parameters: Mapping[str, Any]
    """Each parameter's value, or its formula if it depends on x or y."""
    mesh: settings.MeshSettings
    equation: Equation
    regions: Mapping[str, Equation]
    """The complete equation of each region, by its name."""
    boundaries: Mapping[str, Condition]
    """The boundary conditions, in the order given. "default" is there only if the user gave it."""
    periodic: Mapping[str, Periodic]
    """The boundaries that are copies of others. They are not among `boundaries`."""
    mean: float | None
    """The mean of u over the domain, where the conditions leave a constant free."""
    shapes: Mapping[str, Shape]
    lines: Mapping[str, Line]
    region_choices: Mapping[str, Field]
    """The `where` of each region that has one."""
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
    """The document as the user gave it, with overrides but without defaults."""
    _filled: Table
    """The root table of the document with its defaults filled in."""

    @staticmethod
    def from_file(
        path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None
    ) -> "Case":
        """Read a case file. `overrides` are as in `with_settings`."""
        path = Path(path)
        source = _Source(str(path), path.absolute(), path.absolute().parent)
        return _build_with_overrides(source, read_document(path), overrides or {})

    @staticmethod
    def from_dict(document: Mapping[str, Any]) -> "Case":
        """Make a case from a case file's tables. Any formula may be a NumPy callable f(x, y)."""
        if not isinstance(document, Mapping):
            raise InputError(f"case: expected a dictionary of sections, not {shown(document)}")
        return _build(_Source("case", None, Path.cwd()), plain_copy("case", document))

    @property
    def is_goal_oriented(self) -> bool:
        """Whether a quantity has a tolerance."""
        return any(quantity.steers for quantity in self.quantities.values())

    @property
    def has_tolerance(self) -> bool:
        """Whether a quantity or the energy norm has a tolerance."""
        return self.is_goal_oriented or self.adapt.has_tolerance

    @property
    def is_automatic(self) -> bool:
        """Whether the degree or the marking is "auto"."""
        return "auto" in (self.method.degree, self.adapt.marking)

    def with_settings(self, overrides: Mapping[str, Any]) -> "Case":
        """Return a copy with other values, such as {"method.degree": 3}. None removes a key."""
        return _build_with_overrides(self._source, self._given, overrides)

    def to_toml(self) -> str:
        """Return the text of a case file for this case, with every default filled in."""
        return "\n".join(
            f"[{dotted(*path)}]\n"
            + "".join(f"{dotted(key)} = {toml_value(value)}\n" for key, value in entries.items())
            for path, entries in self._tables()
        )

    def fingerprint(self) -> dict[str, str]:
        """Return a canonical text for each part that defines the discrete problem, except the mesh.

        Spacing, the order of keys, defaults and unused parameters make no difference.
        """
        entries = self._filled.entries
        parts = {
            "equation": self._describe(entries["equation"], {"form": FORMS[0], "capacity": 1}),
            "regions": self._describe(entries["region"]),
            "boundaries": self._describe(entries["boundary"]),
            "method": f"degree = {self.method.degree}; stabilizer = {self.method.stabilizer}",
        }
        # These parts are left out when empty, to match the checkpoints that lack them.
        optional = {
            key: self._describe(entries[key]) for key in ("interface", "point_source", "line")
        }
        if self.mesh.is_drawn:
            outline = {key: each for key, each in entries["mesh"].items() if key in BOX_KEYS}
            described = [self._describe(entries["shape"]), self._describe(outline)]
            optional["shapes"] = "; ".join([*filter(None, described), f"order = {[*self.shapes]}"])
        optional["mesh.axis"] = self.mesh.axis or ""
        return parts | {key: text for key, text in optional.items() if text}

    def _describe(self, entries: Document, defaults: Mapping[str, Any] | None = None) -> str:
        """Return the canonical text of a section, without the entries that equal `defaults`."""
        flat = _flattened(
            {key: each for key, each in entries.items() if each != (defaults or {}).get(key)}
        )
        # Data from a file are compared by their content elsewhere, since the file may move.
        flat = {
            key: each
            for key, each in flat.items()
            if not re.search(rf"velocity\.({'|'.join(FILE_KEYS)})", key)
        }
        # These entries hold words, which must not be parsed as formulas.
        words = [key for key in flat if re.search(r"(^|\.)(form|periodic|between\[\d\])$", key)]
        named = [f"{key} = {flat.pop(key)}" for key in words]
        return "; ".join([self._filled.parameters.describe(flat, self._points_inside()), *named])

    def _points_inside(self) -> Floats:
        """Return sample points in the domain, [2, point]. There are none if the mesh is a file."""
        if not self.mesh.grid:
            return NO_POINTS
        low, high = np.array([[lines[0], lines[-1]] for lines in self.mesh.grid]).T[..., None]
        in_unit_square = np.outer(_SAMPLE_STEPS, np.arange(1, _SAMPLE_COUNT + 1)) % 1
        return low + (high - low) * in_unit_square

    def __repr__(self) -> str:
        return f"<pwg.Case {self.origin}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return _build, (self._source, self._given)

    def _tables(self) -> Iterator[tuple[tuple[str, ...], Document]]:
        """Yield the path and the entries of each table of the saved case, in order."""
        for section, keys in KEYS.items():
            entries = self._filled.entries.get(section, {})
            if keys is None and section != "parameters":
                yield from (((section, name), table) for name, table in entries.items())
            elif entries:
                yield (section,), {key: entries[key] for key in keys or entries if key in entries}


def with_fields_changed(case: Case, change: Callable[[Field], Field]) -> Case:
    """Return a copy of the case, with `change` applied to each of its coefficients and data."""
    names = "equation", "regions", "boundaries", "interfaces", "quantities", "region_choices"
    return replace(case, **{name: map_fields(getattr(case, name), change) for name in names})


def _build(source: _Source, given: Document) -> Case:
    """Check a document, and return its case."""
    origin, path, folder = source
    filled = plain_copy(origin, given)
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
    shapes, choices = read_shapes(root), read_region_choices(root)
    suits_box = suit_grid_lines(choices.values())
    mesh = read_mesh(tables["mesh"], folder, method.stabilizer, bool(shapes), suits_box)
    equation, regions = read_equations(root, mesh.axis, folder)
    values = {
        name: parameters.definitions[name] if graph.value is None else graph.value
        for name, graph in parameters.graphs.items()
    }
    velocities = [each.velocity[0] for each in (equation, *regions.values())]
    # These are read first, since their formulas may be the only ones to use a file.
    (boundaries, periodic), interfaces = read_boundaries(root), read_interfaces(root)
    mean = tables["equation"].entries.get("mean")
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
        boundaries=MappingProxyType(boundaries),
        periodic=MappingProxyType(periodic),
        mean=None if mean is None else tables["equation"].as_number("mean", mean),
        shapes=MappingProxyType(shapes),
        lines=MappingProxyType(read_lines(root)),
        region_choices=MappingProxyType(choices),
        interfaces=MappingProxyType(interfaces),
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


def _build_with_overrides(source: _Source, given: Document, overrides: Mapping[str, Any]) -> Case:
    """Return the case of a document with `overrides` applied."""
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
    """Return nested entries as one dictionary, with keys such as "equation.velocity[0]"."""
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
