"""Where compiled code is kept."""

import os
import tempfile
from functools import cache
from pathlib import Path


def chosen_folder() -> Path:
    if chosen := os.environ.get("HVDIST_CACHE_DIR"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "hvdist")


@cache
def cache_folder() -> Path | None:
    """The first writable folder for compiled code, or None. It is never inside the install."""
    folder = chosen_folder()
    if _made(folder) and os.access(folder, os.W_OK):
        return folder
    if not hasattr(os, "getuid"):
        return None
    # Cached code is executed, so a folder in a shared place counts only if it is ours alone.
    spare = Path(tempfile.gettempdir(), f"hvdist-cache-{os.getuid()}")
    if _made(spare) and spare.lstat().st_uid == os.getuid() and not spare.lstat().st_mode & 0o022:
        return spare
    return None


def _made(folder: Path) -> bool:
    try:
        folder.mkdir(mode=0o755, parents=True, exist_ok=True)
    except OSError:
        return False
    return True
