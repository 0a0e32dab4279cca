"""Decides which points count: by the formula `valid`, or else by a table's own mask columns."""

import re
from collections.abc import Mapping

import numpy as np

from pwg.arrays import Flags, Floats
from pwg.case.file_data import FileData
from pwg.errors import InputError
from pwg.formula.graph import Node, Variable, X, Y, in_order
from pwg.formula.parser import parse
from pwg.formula.program import Program
from pwg.formula.tokens import FormulaError, Tokens


def where_valid(data: FileData, columns: Mapping[str, Floats]) -> Flags:
    """Return where the formula `data.valid` is nonzero, [point], for named arrays, each [point].

    The formula spells each name as `formula_name` does. A point at which it uses a missing value
    is not valid. Without a formula, all points are valid.
    """
    count = max(map(len, columns.values()), default=0)
    if data.valid is None:
        return np.ones(count, bool)
    # A name that needs no change of spelling takes priority over one that is changed into it.
    arrays = {formula_name(name): values for name, values in columns.items()}
    arrays |= {name: values for name, values in columns.items() if name in arrays}
    variables = {name: Variable(name=name) for name in arrays if name}
    try:
        root = parse(Tokens(data.valid), variables)
    except FormulaError as error:
        raise InputError(f"{data.label}.valid: {error}") from None
    nodes = set(in_order([root]))
    if X in nodes or Y in nodes:
        raise InputError(
            f"{data.label}.valid: {data.path.name} has nothing named {'x' if X in nodes else 'y'}. "
            f"The formula may use {', '.join(variables)}"
        )
    inputs: dict[Node, Floats] = {
        variable: np.asarray(arrays[name], float)
        for name, variable in variables.items()
        if variable in nodes
    }
    (result,) = Program([root])(np.zeros(count), np.zeros(count), inputs)
    return (result != 0) & ~np.isnan([result, *inputs.values()]).any(axis=0)


def formula_name(name: str) -> str:
    """Return a column's name as a formula spells it, such as U_0 for "U:0".

    Each run of other characters than letters, digits and underscores becomes one underscore, or is
    dropped at either end. A name that begins with a digit gets an underscore in front.
    """
    joined = "_".join(re.findall(r"\w+", name))
    return "_" + joined if joined[:1].isdigit() else joined
