"""The cases that come with pwg."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pwg

FOLDER = Path(pwg.__file__).parent / "examples"


def example(name: str, settings: Mapping[str, Any] | None = None) -> "pwg.Case":
    """A bundled case, or by its path one of the drivers', with settings: {"method.degree": 3}."""
    folder = Path(__file__).parents[1] if "/" in name else FOLDER
    return pwg.Case.from_file(folder / f"{name}.toml", settings)
