"""The errors that pwg raises on purpose."""


class PwgError(Exception):
    """A failure whose message is complete without a traceback."""

    exit_status = 1


class InputError(PwgError, ValueError):
    """An error in the input: the case, a mesh, an option or an output folder."""

    exit_status = 2


class SolveError(PwgError, RuntimeError):
    """The discrete problem could not be solved to the accuracy required."""
