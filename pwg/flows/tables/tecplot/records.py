"""Splits a file in Tecplot's ASCII format into the names of its variables and its zones."""

import re
from pathlib import Path
from typing import NamedTuple

from pwg.errors import InputError

_KEYWORDS = "zone|title|variables|filetype|text|geometry|customlabels|datasetauxdata|varauxdata"
_QUOTED = r'"(?:\\"|[^"\n])*"'
_START = re.compile(
    r"(?im)^[ \t]*(?:(?:title[ \t]*=.*?)?\b(?=variables\s*=)|(?=zone\b.*\b(?:i|n|nodes)[ \t]*=))"
)
_VARIABLES = re.compile(r"(?i)variables\s*=")
_NAME = re.compile(
    rf"""[\s,;]*(?:({_QUOTED}|'[^'\n]*')|(?!(?:{_KEYWORDS})\b|nan\b|[-+.\d])"""
    r"""([^\s,;"(\[]+(?: ?\([^()\n]*\)| ?\[[^\[\]\n]*\])*))""",
    re.IGNORECASE,
)
_ZONE = re.compile(rf"(?im){_QUOTED}|(\bzone\b)|^(?=[ \t]*[-+.\d][^=\n]*$)")
"""The next zone, unless numbers come first. Quoted text is matched so that it is skipped."""
_NUMBERS = re.compile(r"(?im)^[ \t]*(?:[-+.\d]|nan\b)[^=\n]*$")
_NEXT_RECORD = re.compile(rf"(?i)\n[ \t]*({_KEYWORDS})\b")
_VALUE = rf"{_QUOTED}|\([^()]*\)|\[[^\[\]]*\]|[^\s,;]+"
_SETTING = re.compile(rf"(?i)(auxdata\s+)?\b([\w.]+)\s*=\s*({_VALUE})")
_HEAD_SIZE = 50_000
"""The number of characters within which the header must begin."""


class ZoneRecord(NamedTuple):
    """The text of one zone."""

    settings: dict[str, str]
    """The values in the zone's header, without quotes, by their keys in upper case."""
    body: str
    first_line: int
    """The number of the line on which the body begins."""


class Records(NamedTuple):
    """The parts of a Tecplot file that hold data."""

    variables: list[str]
    zones: list[ZoneRecord]
    preamble: str
    """The text above the first numbers, with its comments."""


def is_tecplot(text: str) -> bool:
    """Return whether the text has a record VARIABLES or ZONE near its beginning."""
    return bool(_START.search(text, 0, _HEAD_SIZE))


def read_records(path: Path, original: str) -> Records:
    """Return the records of a text for which `is_tecplot` holds. Labels and shapes are skipped."""
    text = re.sub(r"(?m)^[ \t]*#.*", "", original) if "#" in original else original
    start = _START.search(text)
    position = start.end() if start else 0
    variables = []
    if found := _VARIABLES.match(text, position):
        position = found.end()
        while name := _NAME.match(text, position):
            variables.append(name[1][1:-1] if name[1] else name[2])
            position = name.end()

    first = next((each for each in _ZONE.finditer(text, position) if each[0][:1] != '"'), None)
    zones: list[ZoneRecord] = []
    header_start = first.start() if first else None
    line, counted_to = 1, 0
    while header_start is not None:
        next_zone = _next_zone(text, header_start)
        body_start = _start_of_numbers(text, header_start, next_zone or len(text))
        following = _NEXT_RECORD.search(text, max(body_start - 1, header_start))
        settings = {
            key.upper(): value.strip('"')
            for is_auxiliary, key, value in _SETTING.findall(text, header_start, body_start)
            if not is_auxiliary
        }
        line += text.count("\n", counted_to, body_start)
        counted_to = body_start
        body = text[body_start : following.start() if following else None]
        zones.append(ZoneRecord(settings, body, line))
        header_start = next_zone
    if not zones:
        raise InputError(f"{path}: it ends within its Tecplot header, and has no numbers")
    above = zones[0].first_line - 1
    return Records(variables, zones, "\n".join(original.split("\n", above)[:above]))


def _next_zone(text: str, position: int) -> int | None:
    records = _NEXT_RECORD.finditer(text, position)
    return next((record.start(1) for record in records if record[1].lower() == "zone"), None)


def _start_of_numbers(text: str, start: int, end: int) -> int:
    """Return the index at which a zone's values begin, or `end` if it has none."""
    for line in _NUMBERS.finditer(text, start, end):
        # Fortran may break a long header between a key and its value.
        if not text[start : line.start()].rstrip().endswith("="):
            return line.start()
    return end
