"""From a path or standard input to bytes and text: decompression and character encodings."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

MAX_BYTES = 4 * 2**30
_OPENERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    b"BZh91AY": bz2.open,
}
_MARKS = {  # the longer marks first: UTF-32's begins with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class FileError(ValueError):
    """A fault in a file. The reader puts the file's name in front."""

    def __init__(self, cause: str, place: str = "") -> None:
        super().__init__(cause)
        self.place = place


def _within_limit(stream: Any) -> bytes:
    parts, size = [], 0
    while part := stream.read(2**24):
        parts.append(part)
        size += len(part)
        if size > MAX_BYTES:
            raise FileError(f"its contents are over the limit of {MAX_BYTES / 2**30:g} GiB")
    return b"".join(parts)


def read_bytes(path: str) -> bytes:
    """The contents, decompressed if need be. What a file is, is told by its bytes, not its name."""
    try:
        if path == "-":
            data = _within_limit(sys.stdin.buffer)
        elif Path(path).stat().st_size > MAX_BYTES:
            raise FileError(f"it is over the limit of {MAX_BYTES / 2**30:g} GiB")
        else:
            with open(path, "rb") as file:
                data = _within_limit(file)
    except OSError as error:
        raise FileError(str(error.strerror or error).lower()) from None
    for magic, opener in _OPENERS.items():
        if data.startswith(magic):
            try:
                return _within_limit(opener(io.BytesIO(data)))
            except (OSError, EOFError, lzma.LZMAError, zlib.error) as error:
                raise FileError(f"the compressed data is damaged or cut short ({error})") from None
    return data


def decode(data: bytes) -> str:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise FileError("this is a zip archive or a workbook; save the table as CSV")
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    head = data[:2000]
    if encoding == "utf-8" and head.count(0) > len(head) // 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise FileError(f"it is neither a known format nor whole {encoding} text") from None
        # Digits are the same in every legacy code page, so a wrong guess can only garble labels.
        text = data.decode("cp1252", errors="replace")
    text = text.replace("\ufeff", "").rstrip("\x1a")
    if "\r" in text:
        text = re.sub(r"\r+\n|\r", "\n", text)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise FileError("binary data where text was expected", f"line {line}")
    return text
