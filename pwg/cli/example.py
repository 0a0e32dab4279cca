"""List the bundled cases, or write one out to start from."""

import argparse
import os
import shlex
import tomllib
from pathlib import Path

import pwg
from pwg.cli.ranks import is_first, say
from pwg.phrases import suggestion

_EXAMPLES = Path(pwg.__file__).with_name("examples")


def declare(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "It writes NAME.toml and its mesh, if it has one, and never overwrites a file."
    parser.add_argument("name", nargs="?", metavar="NAME", help="the case to write out")
    parser.add_argument(
        "--out", default=Path(), type=Path, metavar="DIR", help="where to (default: here)"
    )


def execute(arguments: argparse.Namespace) -> int:
    cases = {path.stem: path for path in sorted(_EXAMPLES.glob("*.toml"))}
    if arguments.name is None:
        say(_listing(cases))
    elif is_first():
        _write(_chosen(cases, arguments.name), arguments.out)
    return 0


def _listing(cases: dict[str, Path]) -> str:
    width = max(map(len, cases))
    titles = (path.read_text("utf-8").splitlines()[0].lstrip("# ") for path in cases.values())
    return "\n".join(f"{name:{width}}  {title}" for name, title in zip(cases, titles))


def _chosen(cases: dict[str, Path], name: str) -> Path:
    stem = name.lower().removesuffix(".toml").replace("-", "_")
    if stem not in cases:
        raise pwg.InputError(f"there is no example {name!r}; {suggestion(stem, cases)}")
    return cases[stem]


def _write(case: Path, folder: Path) -> None:
    mesh = tomllib.loads(case.read_text("utf-8"))["mesh"].get("file")
    files = {folder / name: (_EXAMPLES / name).read_bytes() for name in (case.name, mesh) if name}
    try:
        missing = [path for path, content in files.items() if not _is_there(path, content)]
        folder.mkdir(parents=True, exist_ok=True)
        for path in missing:
            _create(path, files[path])
    except OSError as error:
        raise pwg.InputError(f"cannot write the example to {folder}: {error.strerror}") from None
    for path in files:
        say(f"Wrote {path}" if path in missing else f"{path} is there already")
    say(f"To solve it: pwg run {shlex.quote(str(folder / case.name))}")


def _is_there(path: Path, content: bytes) -> bool:
    if not os.path.lexists(path):
        return False
    if not (path.is_file() and path.read_bytes() == content):
        raise pwg.InputError(
            f"{path} exists and differs from the example; move it, or choose a folder with --out"
        )
    return True


def _create(path: Path, content: bytes) -> None:
    path.touch(exist_ok=False)
    try:
        path.write_bytes(content)
    except OSError:
        path.unlink()
        raise
