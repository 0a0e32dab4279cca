"""Reads and writes the TOML of a case file."""

import json
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pwg.errors import InputError
from pwg.text import decode

MAX_BYTES = 10_000_000
"""The largest size of a case file."""
PLACEHOLDER = "<Python function"
"""The start of the text that stands for a callable in a saved case."""

# This matches what TOML refuses although its meaning is plain, such as curly quotes or ".5".
# It also matches strings and comments, as the group `keep`, so that they are left unchanged.
_REPAIRABLE = re.compile(
    r"""(?P<keep>\"\"\".*?\"\"\"|'''.*?'''|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+'|\#[^\n]*+)
    | [\u201c\u201e](?P<double>[^\u201c\u201d\u201e"\n]*+)[\u201c\u201d]
    | \u2018(?P<single>[^\u2018\u2019'\n]*+)\u2019
    | (?P<minus>[\u2212\u2013\u2010\u2011])
    | (?P<space>[\u00a0\u2000-\u200b\u202f\u3000\ufeff\f])
    | (?<=[-+=\[,\s\u2212])(?P<leading>\.)(?=[0-9])
    | (?<=[0-9])(?P<trailing>\.)(?=[\s,\]}\#]|[eE][-+\u2212]?[0-9]|$)""",
    re.VERBOSE | re.DOTALL,
)
_REPAIRS = {"minus": "-", "space": " ", "leading": "0.", "trailing": ".0"}

_ADVICE = (
    (r"=\s*[-+]?[0-9.]+,[0-9]", "write a decimal point, not a comma, or put a list in [ ]"),
    (r'"[^"]*\\', "write a path with / and not \\, or put it in single quotes"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"^```", "delete this line, which is Markdown"),
    (r"=\s*(#|$)", "the value is missing"),
    (r"=\s*\(.*,.*\)", "a list goes in square brackets"),
    (r"^\s*(;|//|%)", "a comment begins with #"),
    (r"^\s*\[[^\]\"']*(\w +\w|[^\x00-\x7f])", 'put the name in quotes: [boundary."Hot side"]'),
    (r"^\s*\w*[^\x00-\x7f]\w*\s*=", "a key with letters beyond ASCII goes in quotes"),
    (r"^\s*\w+\s*:", "write key = value"),
    (r"=[^\"'#]*[*/^(<>a-df-zA-DF-Z][^\"'#]*(#|$)", "a formula or a word goes in quotes"),
)
"""Patterns of common mistakes in a line of TOML, with advice. The first match is used."""


def read_document(path: Path) -> dict[str, Any]:
    """Return the tables of a case file as nested dictionaries, after repairing harmless typos."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"{path}: cannot read the case file: {cause}") from None
    if data.startswith(b"$MeshFormat"):
        raise InputError(f"{path}: this is a mesh; name it in a case file, as `file` under [mesh]")
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: a case file may have at most {MAX_BYTES:,} bytes")
    text = decode(data)
    if not text.strip():
        raise InputError(f"{path}: the file is empty; `pwg example` lists cases to start from")
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file, so not a case file")
    text = _REPAIRABLE.sub(_repair, text)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: the brackets are nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{path}: {_explain_error(str(error), text)}") from None


def _repair(match: re.Match[str]) -> str:
    """Return the valid TOML for one match of `_REPAIRABLE`."""
    kind = str(match.lastgroup)
    if kind in ("double", "single"):
        return _quoted(match[kind])
    return _REPAIRS.get(kind, match[0])


def _explain_error(message: str, text: str) -> str:
    """Return tomllib's error message with the faulty line, and with advice if any fits."""
    found = re.fullmatch(r"(.*) \(at (?:line (\d+), column \d+|end of document)\)", message, re.S)
    if not found:
        return f"not valid TOML: {message}"
    lines = text.split("\n") if found[2] else text.rstrip().split("\n")
    number = int(found[2] or len(lines))
    line = lines[number - 1].strip()[:200]
    cause = found[1][0].lower() + found[1][1:200]
    # tomllib says "cannot overwrite a value" or "cannot declare ... twice".
    if cause.startswith("cannot"):
        advice = "each key and section may be given once"
    else:
        advice = next((advice for pattern, advice in _ADVICE if re.search(pattern, line)), "")
    return f"line {number}, {line!r}, is not valid TOML: " + (advice or cause)


def dotted(*keys: str) -> str:
    """Return a dotted key as TOML spells it, such as boundary."Hot side".value."""
    return ".".join(key if re.fullmatch(r"[\w-]+", key, re.A) else _quoted(key) for key in keys)


def toml_value(value: Any) -> str:
    """Return a value as TOML spells it."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{dotted(k)} = {toml_value(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return repr(value)
    if callable(value):
        return _quoted(f"{PLACEHOLDER} {getattr(value, '__name__', type(value).__name__)}>")
    return _quoted(str(value))


def shown(value: Any) -> str:
    """Return a value as text that is short enough for a message."""
    text = toml_value(value) if isinstance(value, str | int | float | list | dict) else repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", r"\u007f")
