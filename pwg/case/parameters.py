"""The parameters of a case, and the formulas that use them."""

import hashlib
import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from graphlib import CycleError, TopologicalSorter
from numbers import Real
from typing import Any

import numpy as np

from pwg.arrays import Floats
from pwg.case.fields import CallableField, FormulaField
from pwg.case.file_data import FileData
from pwg.case.syntax import PLACEHOLDER, dotted, shown
from pwg.errors import InputError
from pwg.formula.graph import Node, in_order, number
from pwg.formula.parser import RESERVED, canonical, parse
from pwg.formula.tokens import NAME, FormulaError, Tokens
from pwg.formula.tracing import TraceError, trace

MAX_PARAMETERS = 1_000
"""The most parameters in a case."""
UNTRACED = "untraced "
"""The prefix that marks a function which cannot be traced, in a fingerprint."""
NO_POINTS = np.zeros((2, 0))


class Parameters:
    """The parameters of a case, with which its numbers and formulas become fields.

    Parameters may refer to each other in any order.
    """

    def __init__(
        self,
        origin: str,
        definitions: Mapping[str, Any],
        files: Mapping[str, FileData] | None = None,
    ) -> None:
        if len(definitions) > MAX_PARAMETERS:
            raise InputError(f"{origin}: parameters: a case may have at most {MAX_PARAMETERS:,}")
        self.definitions = definitions
        self.used: set[str] = set()
        """The parameters that a formula has named so far."""
        self.graphs: dict[str, Node] = dict.fromkeys(definitions, number(math.nan))
        labels = {name: f"{origin}: {dotted('parameters', name)}" for name in definitions}
        self._dependencies: dict[str, set[str]] = {}
        for name, value in definitions.items():
            _check_name(labels[name], name)
            self._dependencies[name] = self._named_in(labels[name], value)
        try:
            order = list(TopologicalSorter(self._dependencies).static_order())
        except CycleError as error:
            cycle = error.args[1][::-1]
            raise InputError(
                f"{labels[cycle[0]]}: its definition is circular: {' -> '.join(cycle)}"
            ) from None
        for name in order:
            if files and name in files:
                (self.graphs[name],) = files[name].variables
                continue
            try:
                self.graphs[name] = self.field(labels[name], definitions[name]).graph
            except TraceError as error:
                raise InputError(
                    f"{labels[name]}: this function cannot be part of a formula ({error}); "
                    "give it directly as the coefficient"
                ) from error

    def field(self, label: str, value: Any) -> FormulaField | CallableField:
        """Return the field for a number, a formula or a callable."""
        if callable(value):
            return CallableField(label, value)
        if isinstance(value, str):
            self.used |= self._named_in(label, value)
            try:
                return FormulaField(label, parse(Tokens(value), self.graphs))
            except FormulaError as error:
                raise InputError(f"{label}: {error}") from None
        if isinstance(value, bool) or not isinstance(value, Real):
            raise InputError(f"{label}: expected a number or a formula, not {shown(value)}")
        try:
            return FormulaField(label, number(float(value)))
        except OverflowError:
            raise InputError(f"{label}: the number is too large for double precision") from None

    def graph(self, label: str, value: Any, names: Mapping[str, Node]) -> Node:
        """Return the graph of a formula in further `names`, which hide any such parameters."""
        if not isinstance(value, str):
            if callable(value):
                raise InputError(f"{label}: expected a formula, not a Python function")
            return self.field(label, value).graph
        self.used |= self._named_in(label, value) - names.keys()
        try:
            return parse(Tokens(value), {**self.graphs, **names})
        except FormulaError as error:
            raise InputError(f"{label}: {error}") from None

    def describe(self, entries: Mapping[str, Any], inside: Floats = NO_POINTS) -> str:
        """Return a canonical text for `entries` and the parameters on which they depend.

        A function that cannot be traced is identified by its values at the points `inside`,
        [2, point].
        """
        lines = [f"{key} = {self._canonical(value, inside)}" for key, value in entries.items()]
        for name in sorted(self._used_by(entries.values())):
            constant = self.graphs[name].value
            # Keep 14 digits, since the last ones of exp or sin differ between machines.
            text = (
                self._canonical(self.definitions[name], inside)
                if constant is None
                else f"{constant:.14g}"
            )
            lines.append(f"{dotted('parameters', name)} = {text}")
        return "; ".join(lines)

    def _named_in(self, label: str, value: Any) -> set[str]:
        """Return the parameters that `value` names directly, if it is a formula."""
        if not isinstance(value, str):
            return set()
        if value.startswith(PLACEHOLDER):
            raise InputError(
                f"{label}: this was a Python function, which a file cannot hold; "
                "write a formula in its place, or run the script that made the case"
            )
        try:
            return Tokens(value).names & self.definitions.keys()
        except FormulaError as error:
            raise InputError(f"{label}: {error}") from None

    def _used_by(self, values: Iterable[Any]) -> set[str]:
        """Return the parameters that `values` use, directly or through non-constant parameters."""
        reached: set[str] = set()
        pending = {name for value in values for name in self._named_in("", value)}
        while pending:
            reached.add(name := pending.pop())
            if self.graphs[name].value is None:
                pending |= self._dependencies[name] - reached
        return reached

    def _canonical(self, value: Any, inside: Floats) -> str:
        """Return a text for one value that does not depend on its spelling."""
        if isinstance(value, dict):
            return "data from a file"
        if callable(value):
            return _signature(value, inside)
        text = value if isinstance(value, str) else repr(float(value))
        return canonical(Tokens(text), self.graphs)


def _check_name(label: str, name: str) -> None:
    if name in RESERVED:
        raise InputError(f"{label}: {name!r} already has a meaning in formulas; take another name")
    if not NAME.fullmatch(name):
        raise InputError(f"{label}: a name is a letter followed by letters, digits and underscores")


def _signature(function: Any, inside: Floats) -> str:
    """Return a text that identifies a callable: a hash of its graph, or else of its values."""
    parts: list[object] = []
    kind = ""
    try:
        index = {node: i for i, node in enumerate(in_order([trace(function)]))}
        for node in index:
            constant = "" if node.value is None else f"{node.value:.14g}"
            parts.append((node.operation, constant, [index[each] for each in node.operands]))
    except TraceError:
        kind = UNTRACED
        # The call may fail if the function returns a whole velocity, or is valid only on a wall.
        with suppress(InputError):
            parts = [f"{value:.9g}" for value in CallableField("", function)(*inside)]
    return f"{kind}Python function {hashlib.sha256(repr(parts).encode()).hexdigest()[:16]}"
