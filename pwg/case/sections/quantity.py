"""Reads [quantity.*]."""

from dataclasses import replace

from pwg.case.syntax import shown
from pwg.case.table import Table
from pwg.errors import InputError
from pwg.model.quantities import FLUX_PARTS, KINDS, Quantity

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
    return {name: _quantity(table) for name, table in tables.items()}


def _quantity(table: Table) -> Quantity:
    kind = KINDS[table.one_of(KINDS, "kind")]
    for option in _OPTIONS:
        if option in table and option not in kind.options:
            kinds_with_option = " and ".join(
                f"`{key}`" for key, each in KINDS.items() if option in each.options
            )
            raise table.error(option, f"it applies to {kinds_with_option}, not to `{kind.key}`")
    if "part" in kind.options:
        kind = replace(kind, parts=FLUX_PARTS[table.choice("part", tuple(FLUX_PARTS))])
    target = table.point(kind.key) if "position" in kind.supports else _name(table, kind.key)
    out_of = _name(table, "out_of") if "out_of" in table else None
    weight = table.field("weight") if "weight" in table else None
    formula = table.parameters.describe({"weight": table.get("weight")}) if weight else ""
    tolerance, relative = (table.positive(key) if key in table else None for key in _TOLERANCES)
    definition = repr((kind.key, kind.parts, target, out_of, formula))
    return Quantity(
        table.path[-1], table.label(), kind, target, out_of, weight, tolerance, relative, definition
    )


def _name(table: Table, key: str) -> str:
    """Return the entry `key` as the name of a boundary or a region, which may be a number."""
    if type(name := table.get(key)) not in (str, int):
        raise table.error(key, f"expected the name of a boundary or a region, not {shown(name)}")
    return str(name)
