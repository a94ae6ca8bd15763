"""Reading TOML configs."""

import tomllib
from pathlib import Path
from typing import Any

from hvdist.io.lines import blocks, decoded
from hvdist.io.raw import opened


def read_config(path: Path) -> dict[str, Any]:
    try:
        with opened(str(path)) as stream:
            return tomllib.loads(decoded(b"".join(blocks(stream))))
    except ValueError as error:
        place = getattr(error, "place", "")
        raise ValueError(f"{path}{', ' * bool(place)}{place}: {error}") from None


def beside(config: Path, problem: Any) -> Any:
    """A config's "file.py:name" is relative to the config, unless it is found only from here."""
    file, _, name = str(problem).rpartition(":")
    near = config.parent / file
    return f"{near}:{name}" if file.endswith(".py") and near.exists() else problem
