"""The case that a command line names: its file, and --set."""

import argparse
import os
import re
import tomllib
from contextlib import suppress
from typing import Any

import pwg


def declare_case(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", metavar="CASE.toml", help="the case file")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        type=_setting,
        metavar="KEY=VALUE",
        help="override a key of the file, as in adapt.levels=3 or parameters.eps=1e-6; "
        "the value is TOML, or else a string; may be repeated",
    )


def read_case(arguments: argparse.Namespace) -> "pwg.Case":
    return pwg.Case.from_file(arguments.case, dict(arguments.set))


def _setting(text: str) -> tuple[str, Any]:
    found = re.fullmatch(r"""((?:"[^"]*"|'[^']*'|[^=])+)=(.*\S.*)""", text, re.DOTALL)
    if not found:
        raise argparse.ArgumentTypeError(f"expected KEY=VALUE, as in adapt.levels=3, not {text!r}")
    key, value = found[1].strip(), _value(found[2].strip())
    # A name completed by the shell is relative to the working folder, not to the case file.
    if key.endswith(".file") and isinstance(value, str) and os.path.exists(value):
        value = os.path.abspath(value)
    return key, value


def _value(text: str) -> Any:
    """TOML, or else text. So are the items of a list: a shell eats the quotes in ["2*x", 0]."""
    with suppress(ValueError, RecursionError):
        document = tomllib.loads(f"value = {text}")
        if len(document) == 1:
            return document["value"]
    if re.fullmatch(r"\[[^][]*\]", text):
        return [_value(item.strip()) for item in _items(text[1:-1])]
    return text


def _items(text: str) -> list[str]:
    """Split at the commas that are outside round brackets."""
    items: list[str] = []
    for piece in text.split(","):
        if items and items[-1].count("(") > items[-1].count(")"):
            items[-1] += f",{piece}"
        else:
            items.append(piece)
    return items
