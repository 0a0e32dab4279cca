"""What the drivers' command lines share."""

import argparse
import sys
import tomllib
from collections.abc import Callable
from typing import Any, NoReturn

import pwg


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise pwg.InputError(f"{message} (see {self.prog} --help)")


def parser_for(description: str | None) -> argparse.ArgumentParser:
    """Its errors are pwg's, so that a job of many ranks prints them once."""
    return _Parser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)


def run_program(main: Callable[[], int]) -> NoReturn:
    """Exit with the status of `main`, or with one line that says why it failed."""
    try:
        sys.exit(main())
    except (pwg.PwgError, OSError) as error:
        if sys.excepthook.__module__.startswith("pwg."):
            raise  # On several ranks, pwg's hook speaks for the whole job and ends it.
        print(f"pwg: error: {error}", file=sys.stderr)
        sys.exit(getattr(error, "exit_status", 1))


def setting(text: str) -> tuple[str, Any]:
    """An option KEY=VALUE. The value is TOML, or else a string."""
    key, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"expected KEY=VALUE, not {text!r}")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key, value


def count(text: str) -> int:
    """An option that is a whole number above 0, such as 3 or 1e6."""
    value = float(text)
    if not (value >= 1 and value.is_integer()):
        raise argparse.ArgumentTypeError(f"expected a whole number above 0, not {text!r}")
    return int(value)


def seed_range(text: str) -> range:
    """Return the seeds of an option FIRST:END, of which END is left out."""
    if not (seeds := range(*map(int, text.split(":", 1)))) or seeds[0] < 0:
        raise argparse.ArgumentTypeError(f"expected FIRST:END, such as 0:30, not {text!r}")
    return seeds
