"""The cases that come with pwg."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pwg

FOLDER = Path(pwg.__file__).parent / "examples"


def example(name: str, settings: Mapping[str, Any] | None = None) -> "pwg.Case":
    """A bundled case, with settings such as {"method.degree": 3}."""
    return pwg.Case.from_file(FOLDER / f"{name}.toml", settings)
