"""Reading TOML configs."""

import tomllib
from pathlib import Path
from typing import Any

from hvdist.io.lines import text_blocks
from hvdist.io.streams import opened


def read_config(path: Path) -> dict[str, Any]:
    with opened(str(path)) as stream:
        return tomllib.loads("".join(text_blocks(stream)))


def resolve_beside_config(config: Path, problem: Any) -> Any:
    """A config's "file.py:name" is relative to the config, unless it is found only from here."""
    file, _, name = str(problem).rpartition(":")
    near = config.parent / file
    return f"{near}:{name}" if file.endswith(".py") and near.exists() else problem
