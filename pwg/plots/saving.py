"""Writes pictures in one style, without overwriting the user's own files."""

import io
import os
from collections.abc import Iterable
from pathlib import Path

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from pwg.errors import InputError
from pwg.io.files import write_bytes
from pwg.io.folder import PICTURE_SIGNATURE, has_signature
from pwg.plots.views import DOTS_PER_INCH

STYLE = {"font.size": 10, "axes.titlesize": 10, "legend.frameon": False}


def plain(text: str) -> str:
    """Return a user's text with its dollar signs escaped, or Matplotlib would read it as TeX."""
    return text.replace("$", r"\$")


def prepare_folder(folder: Path, files: Iterable[Path]) -> None:
    """Create the folder. Raise an InputError if a picture would overwrite a file of the user's."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write pictures to {folder}: {error.strerror}") from None
    for file in files:
        if os.path.lexists(file) and not has_signature(file, PICTURE_SIGNATURE):
            raise InputError(
                f"{file} exists and was not drawn by pwg; move it, or name another place"
            )


def save(figure: Figure, path: Path) -> None:
    """Write a figure as a PNG file with pwg's signature."""
    content = io.BytesIO()
    figure.set_dpi(DOTS_PER_INCH)
    # Unlike `savefig`, this lays the figure out and draws it in one pass.
    FigureCanvasAgg(figure).print_png(  # type: ignore[no-untyped-call]
        content, metadata={"Software": PICTURE_SIGNATURE}, pil_kwargs={"compress_level": 3}
    )
    write_bytes(path, content.getvalue())
