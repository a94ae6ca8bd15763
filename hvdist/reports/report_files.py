"""Putting a report's files into its folder, which may hold the user's own tables and figures too.

A hidden list has the name and the hash of each file that a report has written. Only those are ever
replaced or removed.
"""

import hashlib
import json
import re
from contextlib import suppress
from pathlib import Path

from hvdist.io.stored import (
    DamagedFileError,
    others_file_error,
    read_stored_json,
    refuse_others_json,
)
from hvdist.runtime.atomic import clear_unfinished, lock_folder, write_atomically

FORMAT, VERSION = "report", 1
FILE_NAME = ".report.json"
PAGE = "report.html"
_FOLDERS = ("tables", "figures")
Stamp = tuple[str, str]  # a file's name below the folder, and the hash of its bytes


def store_report(folder: Path, files: dict[str, bytes]) -> None:
    """Write the files, and remove those of an earlier report that are not among them."""
    with lock_folder(folder, ".report.lock"):
        clear_unfinished(folder, PAGE, FILE_NAME, *(f"{name}/*" for name in _FOLDERS))
        old = _written_earlier(folder)
        for name in files.keys() - {name for name, _ in old}:
            if (folder / name).exists():
                raise others_file_error(folder / name)
        new = {_stamp(name, data) for name, data in files.items()}
        _list_files(folder, old | new)  # first, so that a report that is killed can be repeated
        for name, data in files.items():
            (folder / name).parent.mkdir(exist_ok=True)
            write_atomically(folder / name, data)
        for name, _ in old:
            if name not in files:
                (folder / name).unlink()
        _list_files(folder, new)


def _stamp(name: str, data: bytes) -> Stamp:
    return name, hashlib.sha256(data).hexdigest()[:16]


def _list_files(folder: Path, stamps: set[Stamp]) -> None:
    document = {"format": FORMAT, "version": VERSION, "files": sorted(stamps)}
    write_atomically(folder / FILE_NAME, json.dumps(document).encode())


def _written_earlier(folder: Path) -> set[Stamp]:
    """The files that are as a report wrote them. Without the list, its page's links name them."""
    paths = [folder / PAGE, *(path for name in _FOLDERS for path in folder.glob(f"{name}/*"))]
    present = {path.relative_to(folder).as_posix(): path for path in paths if path.is_file()}

    def stamps_of(names: set[str]) -> set[Stamp]:
        return {_stamp(name, present[name].read_bytes()) for name in names & present.keys()}

    refuse_others_json(folder / FILE_NAME, FORMAT)
    with suppress(FileNotFoundError, DamagedFileError):
        stored = read_stored_json(folder / FILE_NAME, FORMAT, VERSION)
        listed = {(name, content) for name, content in stored["files"]}
        return listed & stamps_of({name for name, _ in listed})
    page = present[PAGE].read_text("utf-8", "replace") if PAGE in present else ""
    if ": hvdist report</title>" not in page:
        return set()
    return stamps_of({PAGE, *re.findall(r'<a href="([^"]+)">', page)})
