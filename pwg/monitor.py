"""Monitors, through which the adaptive loop reports its progress, notes and warnings."""

import warnings
from collections.abc import Sequence


class Monitor:
    """A receiver of progress reports. Subclass it: the methods here do nothing.

    The loop calls each method on all ranks together, so they may communicate.
    """

    def phase(self, level: int, name: str) -> None:
        """Report that a phase begins: mesh, assemble, solve, estimate, error, mark or output.

        `level` is the number of the adaptive step, as in the history's column of that name.
        """

    def note(self, text: str) -> None:
        """Report something that pwg did or found, such as a change of linear solver."""

    def warning(self, text: str) -> None:
        """Report a reason why the result may be wrong."""


class WarningMonitor(Monitor):
    """A monitor that issues each warning as a RuntimeWarning, unless it is silent.

    All ranks but the first are made silent, so that a warning appears only once.
    """

    def __init__(self, is_silent: bool) -> None:
        self._is_silent = is_silent

    def warning(self, text: str) -> None:
        if not self._is_silent:
            warnings.warn(text, RuntimeWarning, stacklevel=2)


class MonitorGroup(Monitor):
    """A monitor that forwards every call to several others, in order."""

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
    """A monitor that stores notes and warnings, without repeats, in the order reported."""

    def __init__(self, notes: Sequence[str] = (), warnings: Sequence[str] = ()) -> None:
        # The dictionaries serve as sets that keep their order.
        self.notes, self.warnings = dict.fromkeys(notes), dict.fromkeys(warnings)
        self.modifications: list[str] = []

    def note(self, text: str) -> None:
        self.notes[text] = None

    def warning(self, text: str) -> None:
        self.warnings[text] = None

    def modification(self, text: str) -> None:
        """Warn that the problem solved differs from the one stated.

        The text is also kept in `modifications`, so that the run's final message can repeat it.
        """
        self.modifications.append(text)
        self.warning(text)

    def include(self, other: "Findings") -> None:
        """Add the notes, warnings and modifications of `other` to these."""
        other.report_to(self)
        self.modifications += other.modifications

    def report_to(self, monitor: Monitor) -> None:
        """Send the stored notes, and then the warnings, to `monitor`."""
        for text in self.notes:
            monitor.note(text)
        for text in self.warnings:
            monitor.warning(text)
