"""The arguments that define a case: its file, and the overrides given by --set."""

import argparse
import os
import re
import tomllib
from contextlib import suppress
from typing import Any

import pwg


def declare_case(parser: argparse.ArgumentParser) -> None:
    """Add the case file and --set to a command's arguments."""
    parser.add_argument("case", metavar="CASE.toml", help="the case file")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        type=_parse_setting,
        metavar="KEY=VALUE",
        help="override a key of the file, as in adapt.levels=3 or parameters.eps=1e-6; "
        "the value is TOML, or else a string; may be repeated",
    )


def read_case(arguments: argparse.Namespace) -> "pwg.Case":
    return pwg.Case.from_file(arguments.case, dict(arguments.set))


def _parse_setting(text: str) -> tuple[str, Any]:
    """Split KEY=VALUE at the first equals sign outside quotes, and parse the value."""
    found = re.fullmatch(r"""((?:"[^"]*"|'[^']*'|[^=])+)=(.*\S.*)""", text, re.DOTALL)
    if not found:
        raise argparse.ArgumentTypeError(f"expected KEY=VALUE, as in adapt.levels=3, not {text!r}")
    key, value = found[1].strip(), _parse_value(found[2].strip())
    # A name completed by the shell is relative to the working folder, not to the case file.
    if key.endswith(".file") and isinstance(value, str) and os.path.exists(value):
        value = os.path.abspath(value)
    return key, value


def _parse_value(text: str) -> Any:
    """Parse `text` as a TOML value, or else return it as a string.

    Each item of a list is treated likewise, since a shell removes the quotes in ["2*x", 0].
    """
    with suppress(ValueError, RecursionError):
        document = tomllib.loads(f"value = {text}")
        if len(document) == 1:
            return document["value"]
    if re.fullmatch(r"\[[^][]*\]", text):
        return [_parse_value(item.strip()) for item in _split_items(text[1:-1])]
    return text


def _split_items(text: str) -> list[str]:
    """Split at the commas that are outside round brackets."""
    items: list[str] = []
    for piece in text.split(","):
        if items and items[-1].count("(") > items[-1].count(")"):
            items[-1] += f",{piece}"
        else:
            items.append(piece)
    return items
