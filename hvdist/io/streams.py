"""From a path or standard input to a stream of bytes, unpacked and within the limit of size."""

import bz2
import csv
import gzip
import io
import lzma
import os
import re
import sys
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from typing import IO, Any, NamedTuple

from hvdist.io.options import FileError

MAX_BYTES = 4 * 2**30  # of a file once unpacked, so that a small archive cannot fill the memory
PIECE = 2**24  # bytes read at a time; standard input up to this size stays in memory
MOST_WRAPPINGS = 3  # archives within archives, such as a .gz in a .zip; one that holds itself ends
Stream = IO[bytes]
_OPENERS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"\xfd7zXZ\x00": lzma.open,
    rb"BZh[1-9](?:1AY|\x17rE)": bz2.open,
}


class FileBytes(NamedTuple):
    """A file's contents, for a worker that cannot reach the file."""

    name: str
    data: bytes

    def __str__(self) -> str:
        return self.name

    def read_bytes(self) -> bytes:
        return self.data


@contextmanager
def as_file_error(kind: str) -> Iterator[None]:
    """Report any error as damage to the file, since a library can fail on that in any way."""
    try:
        yield
    except (FileError, MemoryError, ImportError):
        raise
    except Exception as error:
        raise FileError(f"the {kind} is damaged, locked or cut short ({error})") from None


def check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise FileError(f"its contents are over the limit of {MAX_BYTES / 2**30:g} GiB")


def head_of(stream: Stream, size: int = 4096) -> bytes:
    head = stream.read(size)
    stream.seek(0)
    return head


def _pieces(stream: Stream) -> Iterator[bytes]:
    size = 0
    while piece := stream.read(PIECE):
        check_size(size := size + len(piece))
        yield piece


def _measured(stream: Stream) -> Stream:
    """Check a stream's size. A large one is unpacked twice, so that it is never held unchecked."""
    pieces = _pieces(stream)
    first = next(pieces, b"")
    if not sum(map(len, pieces)):
        return io.BytesIO(first)
    stream.seek(0)
    return stream


def files_in(archive: zipfile.ZipFile) -> list[str]:
    """The files in an archive, less folders and the hidden files that macOS adds."""
    check_size(sum(member.file_size for member in archive.infolist()))
    hidden = re.compile(r"(?:^|/)(?:__MACOSX/|\.[^/]*$)|/$")
    return [name for name in archive.namelist() if not hidden.search(name)]


def _unwrapped(stream: Stream, stack: ExitStack) -> Stream | None:
    head = head_of(stream)
    for magic, opener in _OPENERS.items():
        if re.match(magic, head):
            return _measured(stack.enter_context(opener(stream)))
    if head.startswith(b"PK\x03\x04"):
        archive = stack.enter_context(zipfile.ZipFile(stream))
        if len(names := files_in(archive)) == 1:
            return _measured(stack.enter_context(archive.open(names[0])))
        stream.seek(0)
    return None


def shown(path: str | FileBytes) -> str:
    """A path as it is named in messages."""
    if path == "-":
        return "<stdin>"
    name = str(path)
    return name if name.isprintable() else repr(name)


@contextmanager
def _rewindable(path: str | FileBytes) -> Iterator[Stream]:
    if isinstance(path, FileBytes):
        yield io.BytesIO(path.data)
        return
    with nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as stream:
        if path != "-" and os.path.isfile(path):
            check_size(os.path.getsize(path))
            yield stream
            return
        with tempfile.SpooledTemporaryFile(PIECE) as copy:
            for piece in _pieces(stream):
                copy.write(piece)
            copy.seek(0)
            yield copy


@contextmanager
def opened(path: str | FileBytes) -> Iterator[Stream]:
    """The contents, unpacked if the bytes ask for it. Errors meanwhile get the file's name."""
    try:
        with _rewindable(path) as stream, ExitStack() as stack:
            with as_file_error("archive or workbook"):
                for _ in range(MOST_WRAPPINGS):
                    stream = _unwrapped(stream, stack) or stream
            yield stream
    except OSError as error:
        raise ValueError(f"{shown(path)}: {str(error.strerror or error).lower()}") from None
    except (ValueError, csv.Error) as error:
        place = getattr(error, "place", "")
        where = f"{shown(path)}, {place}" if place else shown(path)
        readings = getattr(error, "readings", ())
        raise FileError(". ".join([f"{where}: {error}", *map(str, readings)]), *readings) from None
    except MemoryError:
        raise MemoryError(f"{shown(path)}: there is not enough memory to read it") from None
