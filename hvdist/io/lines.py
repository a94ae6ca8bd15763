"""From a stream to blocks of whole lines: character encodings, line endings, and overlong lines."""

import codecs
import re
from collections.abc import Iterator
from itertools import chain, repeat, takewhile

from hvdist.io.reading_log import ReadingLog
from hvdist.io.streams import FileError, Stream, head_of

MAX_LINE = 4 * 2**20  # bytes; one block, so that a file without line breaks cannot fill the memory
# Bytes. Such a file is one block, since importing Arrow would take longer than cutting it up here.
SMALL_FILE = 2**19
# A longer file starts with a short block of so many lines, or bytes if that is more, from which its
# layout is told. The later blocks have BLOCK_BYTES.
FIRST_LINES, FIRST_BLOCK, BLOCK_BYTES = 150, 2**14, 2**22
_BYTE_ORDER_MARKS = {  # the longer marks first: UTF-32's begins with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def wide_encoding(head: bytes) -> str | None:
    """The encoding, if it is one in which a digit takes several bytes."""
    for mark, name in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return name
    if head.count(0) > len(head) // 3:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None


def utf8_pieces(stream: Stream, log: ReadingLog) -> Iterator[bytes]:
    """The stream in UTF-8. A byte order mark overrules an encoding given, perhaps for other
    files."""
    is_small = len(head := head_of(stream, SMALL_FILE + 1)) <= SMALL_FILE
    is_marked = head.startswith((codecs.BOM_UTF8, *_BYTE_ORDER_MARKS))
    encoding = (not is_marked and log.options.encoding) or wide_encoding(head[:2000])
    decoder, is_guessed = codecs.getincrementaldecoder(encoding or "utf-8-sig")(), False
    first = max(FIRST_BLOCK, sum(map(len, head.split(b"\n", FIRST_LINES)[:FIRST_LINES])))
    sizes = chain([SMALL_FILE if is_small else first], repeat(BLOCK_BYTES))
    for piece in chain(takewhile(bool, map(stream.read, sizes)), [b""]):
        held = decoder.getstate()[0]
        try:
            is_plain = not (encoding or held) and piece.isascii()
            text = piece if is_plain else decoder.decode(piece, final=not piece).encode()
        except UnicodeError:
            if encoding:
                raise FileError(f"it is neither a known format nor whole {encoding} text") from None
            # Digits are the same in every legacy code page, so a wrong guess only garbles words.
            text = (held + piece).removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace").encode()
            decoder.reset()
            if not is_guessed:
                what, is_guessed = "it is not in UTF-8, and was read as Western European text", True
                log.guess(what, "--encoding cp1252", "give --encoding its own, such as cp1250")
        if text:
            yield text


def _last_break(data: bytes) -> int:
    """The position just past the last line ending that is not within a quoted cell."""
    end = data.rfind(b"\n") + 1 or data.rstrip(b"\r").rfind(b"\r") + 1
    if b'"' in data and data.count(b'"', 0, end) % 2:
        earlier = end
        for _ in range(100):
            earlier = data.rfind(b"\n", 0, max(0, earlier - 1)) + 1
            if earlier and data.count(b'"', earlier, end) % 2:
                return earlier
    return end


def _tidy(block: bytes) -> bytes:
    if b"\r" in block:
        block = block.replace(b"\r\n", b"\n")
        block = re.sub(rb"\r+\n|\r", b"\n", block) if b"\r" in block else block
    return block.replace(codecs.BOM_UTF8, b"") if b"\xef" in block else block


def blocks(stream: Stream, log: ReadingLog) -> Iterator[bytes]:
    """The stream as blocks of whole lines in UTF-8, each line ending in a line feed."""
    pieces = utf8_pieces(stream, log)
    data = next(pieces, b"")
    for piece in pieces:
        end, breaks = _last_break(data), [piece.find(mark) for mark in (b"\n", b"\r")]
        if len(data) - end + min((at for at in breaks if at >= 0), default=len(piece)) > MAX_LINE:
            raise FileError(f"a line is over the limit of {MAX_LINE >> 20} MiB")
        if end:
            yield _tidy(data[:end])
        data = data[end:] + piece
    if data := _tidy(data.rstrip(b"\x1a")):
        yield data if data.endswith(b"\n") else data + b"\n"


def decoded(block: bytes, first_line: int = 1) -> str:
    if b"\0" in block:
        line = first_line + block.count(b"\n", 0, block.index(b"\0"))
        raise FileError("binary data where text was expected", f"line {line}")
    return block.decode()
