"""From a path or standard input to a stream of bytes, unpacked and within the limit of size."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any

MAX_BYTES = 4 * 2**30
PIECE = 2**24
MOST_WRAPPINGS = 3
Stream = IO[bytes]
_OPENERS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"\xfd7zXZ\x00": lzma.open,
    rb"BZh[1-9](?:1AY|\x17rE)": bz2.open,
}
# RuntimeError is how zipfile refuses a password or an unknown method.
DAMAGE = (OSError, EOFError, RuntimeError, lzma.LZMAError, zlib.error, zipfile.BadZipFile)


class FileError(ValueError):
    """A fault in a file. The reader puts the file's name in front."""

    def __init__(self, cause: str, place: str = "") -> None:
        super().__init__(cause.replace("\n", " "))  # libraries write several lines
        self.place = place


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
    """What is large is unpacked twice, so that it is never held before its size is known."""
    pieces = _pieces(stream)
    first = next(pieces, b"")
    if not sum(map(len, pieces)):
        return io.BytesIO(first)
    stream.seek(0)
    return stream


def files_in(archive: zipfile.ZipFile) -> list[str]:
    """Less folders, and the hidden files that macOS adds."""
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


@contextmanager
def opened(path: str) -> Iterator[Stream]:
    """The contents, as a stream that can be rewound. Packing is told by the bytes, not the name."""
    with ExitStack() as stack:
        try:
            stream: Stream = (
                sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))
            )
            if path != "-" and os.path.isfile(path):
                check_size(os.path.getsize(path))
            else:
                pipe, stream = stream, stack.enter_context(tempfile.SpooledTemporaryFile(PIECE))
                for piece in _pieces(pipe):
                    stream.write(piece)
                stream.seek(0)
        except OSError as error:
            raise FileError(str(error.strerror or error).lower()) from None
        try:
            for _ in range(MOST_WRAPPINGS):
                if (inner := _unwrapped(stream, stack)) is None:
                    break
                stream = inner
        except DAMAGE as error:
            raise FileError(
                f"the archive or workbook is damaged, locked or cut short ({error})"
            ) from None
        yield stream
