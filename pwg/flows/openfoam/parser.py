"""Parses OpenFOAM's dictionaries. It expands macros and includes, and never runs code."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pwg.flows.openfoam.dictionary import Dictionary, Quoted, Unknown
from pwg.flows.openfoam.lists import COMPONENT_COUNTS, Cursor, Damaged

_TOKEN = re.compile(
    rb"""
    "(?:[^"\\]|\\.)*+"                  # a string
    | \#\{.*?\#\}                       # code
    | \#codeBlock.*?\#endCodeBlock
    | \$\{\{.*?\}\}
    | \$\{[^\s;]*\}                     # a macro in braces
    | \[[^\]]*\]                        # dimensions or a unit
    | [(){};]
    | (?:[^\s(){};"/\x00-\x08]|/(?![/*]))++   # a word or a number
    """,
    re.VERBOSE | re.DOTALL,
)
_LIST_TYPE = re.compile(r"List<(\w+)>")
_OPTIONAL_INCLUDES = ("#includeIfPresent", "#sinclude")
_MOST_ITEMS = 2_000_000
"""The most items that macros and includes may add to a file, in case they multiply each other."""

Opener = Callable[[str, Path], tuple[Path, Cursor] | None]
"""Opens the file that an include names, given the file that includes it; None if there is none."""


class Parser:
    """Reads entries from a file, and from those that it includes."""

    def __init__(self, path: Path, cursor: Cursor, open_include: Opener | None = None) -> None:
        self._paths, self._cursor, self._open_include = [path], cursor, open_include
        self._added = 0

    def dictionary(self, into: Dictionary, closing: str = "") -> Dictionary:
        """Add the entries up to a closing bracket, or else the end, to a dictionary."""
        while (key := self._token()) != closing or isinstance(key, Quoted):
            if isinstance(key, Quoted):
                self._entry(key, into)
            elif key in ("", "(", ")", "{", "}"):
                raise Damaged(f"it has a stray {key}" if key else "it ends within a dictionary")
            elif key.startswith("#"):
                self._directive(key, into)
            elif key.startswith("$"):
                self._macro_as_keyword(key, into)
            elif key != ";":
                self._entry(key, into)
        return into

    def named_dictionaries(self) -> Dictionary:
        """Read a list like that of the patches: a count, and dictionaries in parentheses."""
        token = self._token()
        if (self._token() if token.isdigit() else token) != "(":
            raise Damaged("its list is missing")
        return self.dictionary(Dictionary(), ")")

    def _token(self) -> str:
        """Return the next token, or no text at the end."""
        token = self._cursor.take(_TOKEN)
        if token is None:
            if self._cursor.peek():
                raise Damaged("it has bytes that are not text, or a quote or comment has no end")
            return ""
        text = token.decode(errors="replace")
        return Quoted(text[1:-1]) if text.startswith('"') else text

    def _entry(self, key: str, into: Dictionary) -> None:
        if self._cursor.peek() == b"{":
            self._token()
            into.add(key, self.dictionary(Dictionary(into), "}"))
        else:
            items = self._items(into, ";")
            is_copy = len(items) == 1 and isinstance(items[0], Dictionary)
            into.add(key, items[0] if is_copy else items)

    def _items(self, scope: Dictionary, closing: str) -> list[Any]:
        items: list[Any] = []
        while (token := self._token()) != closing or isinstance(token, Quoted):
            if isinstance(token, Quoted):
                items.append(token)
            elif token in ("", ")", "}"):
                raise Damaged(f"a {closing} is missing" if token else "it ends within an entry")
            elif token == "(":
                items.append(self._items(scope, ")"))
            elif token == "{":
                items.append(self._braces(scope))
            elif token.startswith(("#", "${{")):
                items.append(self._computed(token))
            elif token.startswith("$"):
                items += self._expansion(token, scope)
            elif (kind := _LIST_TYPE.fullmatch(token)) and kind[1] in COMPONENT_COUNTS:
                items.append(self._cursor.numbers(kind[1]))
            else:
                items.append(token)
        return items

    def _braces(self, scope: Dictionary) -> Dictionary | list[Any]:
        """Read a dictionary, or the value that a list like 3{0} repeats."""
        if self._cursor.data[self._cursor.position - 2 : self._cursor.position - 1].isdigit():
            return self._items(scope, "}")
        return self.dictionary(Dictionary(scope), "}")

    def _computed(self, token: str) -> Unknown:
        """Pass over a directive that stands for a value."""
        self._skip_braces()
        name = token if re.fullmatch(r"#\w+", token) else "code"
        return Unknown(f"it is computed by {name}, which pwg does not run")

    def _skip_braces(self) -> None:
        depth = 0
        while depth or self._cursor.peek() == b"{":
            token = self._token()
            if not isinstance(token, Quoted):
                if not token:
                    raise Damaged("it ends within braces")
                depth += (token == "{") - (token == "}")

    def _expansion(self, macro: str, scope: Dictionary) -> list[Any]:
        found = scope.resolve(macro[1:].strip("{}"))
        if found is None:
            return [Unknown(_undefined(macro, scope))]
        items = found if isinstance(found, list) else [found]
        self._count(len(items))
        return items

    def _macro_as_keyword(self, macro: str, into: Dictionary) -> None:
        found = into.resolve(macro[1:].strip("{}"))
        if isinstance(found, Dictionary):
            into.update(found)
        elif found and isinstance(found[0], str):
            self._entry(found[0], into)
        else:
            into.omission = _undefined(macro, into)
            self._skip_braces()

    def _directive(self, name: str, into: Dictionary) -> None:
        if name in ("#include", *_OPTIONAL_INCLUDES):
            self._include(self._token(), into, name in _OPTIONAL_INCLUDES)
        elif name in ("#includeEtc", "#sincludeEtc"):
            # This file only gives each constraint patch the condition of its own type.
            if not (file := self._token()).endswith("setConstraintTypes"):
                into.omission = f'it may be in "{file}", which is part of OpenFOAM\'s installation'
        elif name == "#remove":
            token = self._token()
            for key in self._items(into, ")") if token == "(" else [token]:
                into.entries.pop(str(key), None)
        elif name.startswith(("#codeBlock", "#{")) or name == "#codeStream":
            into.omission = self._computed(name).cause
        elif name == "#codeInclude":
            self._token()
        elif name != "#inputMode" or self._token() not in ("merge", "overwrite", "default"):
            raise Unsupported(f"it uses {name}, which pwg does not carry out")

    def _include(self, name: str, into: Dictionary, is_optional: bool) -> None:
        opened = self._open_include(name, self._paths[-1]) if self._open_include else None
        if opened is None:
            if not is_optional:
                into.omission = f'the included file "{name}" is missing'
            return
        if opened[0] in self._paths:
            raise Damaged(f'"{name}" includes itself')
        self._count(_MOST_ITEMS // 1000)
        outer, self._cursor = self._cursor, opened[1]
        self._paths.append(opened[0])
        self.dictionary(into)
        self._paths.pop()
        self._cursor = outer

    def _count(self, added: int) -> None:
        self._added += added
        if self._added > _MOST_ITEMS:
            raise Damaged("its macros and includes expand without end")


class Unsupported(Exception):
    """A file needs OpenFOAM itself to be understood. The message says why, as a clause."""


def _undefined(macro: str, scope: Dictionary | None) -> str:
    """Return the clause that says why a macro has no value."""
    while scope and not scope.omission:
        scope = scope.parent
    return f"{macro} is not defined" + (f": {scope.omission}" if scope else "")
