"""OpenFOAM's dictionaries: their entries, the scopes of macros, and keywords that are patterns."""

import re
from dataclasses import dataclass, field
from typing import Any

from pwg.flows.openfoam.lists import Damaged

_POSIX_CLASSES = {"[:digit:]": "0-9", "[:alpha:]": "A-Za-z", "[:alnum:]": "A-Za-z0-9"}


class Quoted(str):
    """Text that was in quotes. As a keyword, it is a regular expression."""


@dataclass(frozen=True)
class Unknown:
    """A value that only OpenFOAM could work out."""

    cause: str
    """Why that is so, as a clause."""


@dataclass(eq=False)
class Dictionary:
    """Entries in the order of the file, with their macros expanded.

    An entry is a dictionary or a list of items. An item is a word, which may spell a number, or a
    list of items, a dictionary, an array [entry, component] or an `Unknown`.
    """

    parent: "Dictionary | None" = None
    entries: dict[str, "Dictionary | list[Any]"] = field(default_factory=dict)
    omission: str | None = None
    """Why entries may be missing, as a clause."""

    def add(self, key: str, entry: "Dictionary | list[Any]") -> None:
        """Set an entry. A dictionary is merged with an earlier one of the same name."""
        earlier = self.entries.get(key)
        if isinstance(earlier, Dictionary) and isinstance(entry, Dictionary):
            merged = Dictionary(self, dict(earlier.entries), earlier.omission)
            merged.update(entry)
            entry = merged
        self.entries[key] = entry

    def update(self, other: "Dictionary") -> None:
        """Add all entries of another dictionary."""
        for key, entry in list(other.entries.items()):
            self.add(key, entry)
        self.omission = self.omission or other.omission

    def items_of(self, key: str) -> list[Any]:
        """Return the items of an entry, or none if it is missing or a dictionary."""
        entry = self.entries.get(key)
        return entry if isinstance(entry, list) else []

    def word(self, key: str) -> str:
        """Return the word that an entry holds, or else no text."""
        items = self.items_of(key)
        return items[0] if len(items) == 1 and isinstance(items[0], str) else ""

    def words(self, key: str) -> list[str]:
        """Return the words in an entry's list, such as `2(wall hot)`."""
        lists = [item for item in self.items_of(key) if isinstance(item, list)]
        return [word for each in lists for word in each if isinstance(word, str)]

    def by_pattern(self, name: str) -> "Dictionary | list[Any] | None":
        """Return the last entry whose keyword is a regular expression that matches a name."""
        for key in reversed(self.entries):
            if isinstance(key, Quoted) and _matches(key, name):
                return self.entries[key]
        return None

    def resolve(self, name: str) -> "Dictionary | list[Any] | None":
        """Return the entry that a macro names, such as `U`, `:a.b`, `!a/b` or `../a`."""
        scope = self
        if name.startswith((":", "!", "/")):
            while scope.parent:
                scope = scope.parent
            name = name[1:]
        while name.startswith(".."):
            scope = scope.parent or scope
            name = name[3:] if name.startswith("../") else name[1:]
        name = name.removeprefix("./").removeprefix(".")
        while (found := scope._descend(name)) is None and scope.parent:
            scope = scope.parent
        return found

    def _descend(self, name: str) -> "Dictionary | list[Any] | None":
        """Return the entry of a name, whose dots or slashes may lead into dictionaries."""
        if name in self.entries:
            return self.entries[name]
        for separator in re.finditer(r"[./]", name):
            if isinstance(inner := self.entries.get(name[: separator.start()]), Dictionary):
                return inner._descend(name[separator.end() :])
        return None


def _matches(pattern: str, name: str) -> bool:
    for posix, members in _POSIX_CLASSES.items():
        pattern = pattern.replace(posix, members)
    try:
        return re.fullmatch(pattern, name) is not None
    except re.error:
        raise Damaged(f'the keyword "{pattern}" is not a regular expression') from None
