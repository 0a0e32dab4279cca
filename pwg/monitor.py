"""How the adaptive loop tells its caller what it is doing."""

import warnings
from collections.abc import Sequence


class Monitor:
    """Says nothing. The loop calls each method on all ranks together, so they may communicate."""

    def phase(self, level: int, name: str) -> None:
        """A phase begins: mesh, assemble, solve, estimate, error or mark."""

    def note(self, text: str) -> None:
        """Something that pwg did or found, such as a change of linear solver."""

    def warning(self, text: str) -> None:
        """A reason to doubt the result."""


class WarningMonitor(Monitor):
    """Passes warnings on to Python's own machinery."""

    def __init__(self, is_silent: bool) -> None:
        self._is_silent = is_silent

    def warning(self, text: str) -> None:
        if not self._is_silent:
            warnings.warn(text, RuntimeWarning, stacklevel=2)


class MonitorGroup(Monitor):
    """Tells several monitors in turn."""

    def __init__(self, monitors: Sequence[Monitor]) -> None:
        self._monitors = monitors

    def phase(self, level: int, name: str) -> None:
        for monitor in self._monitors:
            monitor.phase(level, name)

    def note(self, text: str) -> None:
        for monitor in self._monitors:
            monitor.note(text)

    def warning(self, text: str) -> None:
        for monitor in self._monitors:
            monitor.warning(text)


class Findings(Monitor):
    """Keeps whole sentences, once each, in the order found."""

    def __init__(self, notes: Sequence[str] = (), warnings: Sequence[str] = ()) -> None:
        self.notes, self.warnings = dict.fromkeys(notes), dict.fromkeys(warnings)
        self.modifications: list[str] = []

    def note(self, text: str) -> None:
        self.notes[text] = None

    def warning(self, text: str) -> None:
        self.warnings[text] = None

    def modification(self, text: str) -> None:
        """A warning that the problem solved is not the one stated. The verdict repeats it."""
        self.modifications.append(text)
        self.warning(text)

    def include(self, other: "Findings") -> None:
        other.tell(self)
        self.modifications += other.modifications

    def tell(self, monitor: Monitor) -> None:
        for text in self.notes:
            monitor.note(text)
        for text in self.warnings:
            monitor.warning(text)
