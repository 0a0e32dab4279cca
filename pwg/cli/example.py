"""List the bundled cases, or write one out to start from."""

import argparse
import os
import shlex
import tomllib
from pathlib import Path

import pwg
from pwg.cli.ranks import is_first_rank, say
from pwg.phrases import suggestion

_EXAMPLES = Path(pwg.__file__).with_name("examples")


def declare(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "It writes NAME.toml and its mesh, if it has one, and never overwrites a file."
    parser.add_argument("name", nargs="?", metavar="NAME", help="the case to write out")
    parser.add_argument(
        "--out",
        default=Path(),
        type=Path,
        metavar="DIR",
        help="the folder to write to (default: here)",
    )


def execute(arguments: argparse.Namespace) -> int:
    cases = {path.stem: path for path in sorted(_EXAMPLES.glob("*.toml"))}
    if arguments.name is None:
        say(_listing(cases))
    elif is_first_rank():
        _write(_find_example(cases, arguments.name), arguments.out)
    return 0


def _listing(cases: dict[str, Path]) -> str:
    """Return a line for each example: its name, and the comment on the first line of its file."""
    width = max(map(len, cases))
    titles = (path.read_text("utf-8").splitlines()[0].lstrip("# ") for path in cases.values())
    return "\n".join(f"{name:{width}}  {title}" for name, title in zip(cases, titles))


def _find_example(cases: dict[str, Path], name: str) -> Path:
    stem = name.lower().removesuffix(".toml").replace("-", "_")
    if stem not in cases:
        raise pwg.InputError(f"there is no example {name!r}; {suggestion(stem, cases)}")
    return cases[stem]


def _write(case: Path, folder: Path) -> None:
    """Copy an example's case file and its mesh, if it has one, into `folder`."""
    mesh = tomllib.loads(case.read_text("utf-8")).get("mesh", {}).get("file")
    files = {folder / name: (_EXAMPLES / name).read_bytes() for name in (case.name, mesh) if name}
    try:
        missing = [
            path for path, content in files.items() if not _is_already_written(path, content)
        ]
        folder.mkdir(parents=True, exist_ok=True)
        for path in missing:
            _create(path, files[path])
    except OSError as error:
        raise pwg.InputError(f"cannot write the example to {folder}: {error.strerror}") from None
    for path in files:
        say(f"Wrote {path}" if path in missing else f"{path} is there already")
    say(f"To solve it: pwg run {shlex.quote(str(folder / case.name))}")


def _is_already_written(path: Path, content: bytes) -> bool:
    """Return whether `path` has this content. Raise an InputError if something else is there."""
    if not os.path.lexists(path):
        return False
    if not (path.is_file() and path.read_bytes() == content):
        raise pwg.InputError(
            f"{path} exists and differs from the example; move it, or choose a folder with --out"
        )
    return True


def _create(path: Path, content: bytes) -> None:
    """Write a file that must not exist yet, and remove it if the write fails."""
    path.touch(exist_ok=False)
    try:
        path.write_bytes(content)
    except OSError:
        path.unlink()
        raise
