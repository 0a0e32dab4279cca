"""Reads [quantity.*]."""

from collections.abc import Mapping
from dataclasses import replace
from graphlib import CycleError

from pwg.case.syntax import shown
from pwg.case.table import Table
from pwg.errors import InputError
from pwg.formula.graph import Node, Variable, in_order
from pwg.formula.parser import RESERVED
from pwg.model.quantities import FLUX_PARTS, KINDS, Quantity, evaluation_order

_OPTIONS = tuple(dict.fromkeys(option for kind in KINDS.values() for option in kind.options))
_TOLERANCES = "tolerance", "relative_tolerance"
QUANTITY_KEYS = (*KINDS, *_OPTIONS, *_TOLERANCES)


def read_quantities(root: Table) -> dict[str, Quantity]:
    tables = root.named_tables("quantity", QUANTITY_KEYS, "flux = ...")
    for name, table in tables.items():
        if not name.strip() or not name.isprintable():
            raise InputError(f"{table.label()}: the name must be printable, and not blank")
        if name.endswith("_error") and (other := name.removesuffix("_error")) in tables:
            raise InputError(
                f"{table.label()}: the history already has a column of this name, for the error "
                f"bar of {other}; choose another name"
            )
    variables = {name: Variable(name=name) for name in tables if name not in RESERVED}
    quantities = {name: _quantity(table, variables) for name, table in tables.items()}
    try:
        order = evaluation_order(quantities)
    except CycleError as error:
        cycle = error.args[1][::-1]
        message = f"its definition is circular: {' -> '.join(cycle)}"
        raise tables[cycle[0]].error("formula", message) from None
    for name in order:
        # A formula has changed if any quantity that it uses has.
        used = "".join(quantities[each].definition for each in quantities[name].operands)
        quantities[name] = replace(quantities[name], definition=quantities[name].definition + used)
    return quantities


def _quantity(table: Table, variables: Mapping[str, Variable]) -> Quantity:
    kind = KINDS[table.one_of(KINDS, "kind")]
    for option in _OPTIONS:
        if option in table and option not in kind.options:
            kinds_with_option = " and ".join(
                f"`{key}`" for key, each in KINDS.items() if option in each.options
            )
            raise table.error(option, f"it applies to {kinds_with_option}, not to `{kind.key}`")
    if "part" in kind.options:
        kind = replace(kind, parts=FLUX_PARTS[table.choice("part", tuple(FLUX_PARTS))])
    tolerance, relative = (table.positive(key) if key in table else None for key in _TOLERANCES)
    name, label = table.path[-1], table.label()
    if not kind.supports:
        graph = _formula(table, kind.key, variables)
        text = table.parameters.describe({kind.key: table.get(kind.key)})
        return Quantity(name, label, kind, "", None, None, tolerance, relative, text, formula=graph)
    target = table.point(kind.key) if "position" in kind.supports else _name(table, kind.key)
    out_of = _name(table, "out_of") if "out_of" in table else None
    weight = table.field("weight") if "weight" in table else None
    formula = table.parameters.describe({"weight": table.get("weight")}) if weight else ""
    side = _name(table, "side") if "side" in table else None
    definition = repr((kind.key, kind.parts, target, out_of, formula)) + (side or "")
    return Quantity(
        name, label, kind, target, out_of, weight, tolerance, relative, definition, side
    )


def _formula(table: Table, key: str, variables: Mapping[str, Variable]) -> Node:
    """Return the graph of a formula in other quantities."""
    # A quantity may be made of a parameter of its own name.
    hidden = {
        name: each
        for name, each in variables.items()
        if name != table.path[-1] or name not in table.parameters.graphs
    }
    graph = table.parameters.graph(table.label(key), table.get(key), hidden)
    leaves = {node for node in in_order([graph]) if not node.operands and node.value is None}
    if not leaves <= set(variables.values()):
        raise table.error(key, "it must be made of other quantities and numbers, not of x or y")
    return graph


def _name(table: Table, key: str) -> str:
    """Return the entry `key` as the name of a boundary or a region, which may be a number."""
    if type(name := table.get(key)) not in (str, int):
        raise table.error(key, f"expected the name of a boundary or a region, not {shown(name)}")
    return str(name)
