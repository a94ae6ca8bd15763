"""From a stream to blocks of whole lines, and from those to rows of cells."""

import codecs
import csv
import json
import re
from collections.abc import Iterable, Iterator
from itertools import chain, repeat, takewhile

from hvdist.io.cells import SHEET_ERRORS
from hvdist.io.options import FileError
from hvdist.io.streams import Stream, head_of

MAX_LINE = 4 * 2**20  # characters, so that a file without line breaks cannot fill the memory
FIRST_BLOCK, BLOCK_BYTES = 2**16, 2**22  # the first is cut into cells by Python, which is slow
SPACES = " "  # the separator that stands for any run of white space
UNKNOWN_LETTER = "\ufffd"  # and then its byte, where the code page would matter
Row = tuple[int, list[str]]  # its line, and its cells

_RULE = r"(?=.*(?:---|===|-\||-:|:-))[-=+:| ]+$|```\w*$"
_BLANK = rf'[ \t,;|"\xa0]*$|{_RULE}'
# These begin as comments do: an error value, a column too narrow, and labels such as #1 or #ff0.
_ROW_LIKE = rf"{SHEET_ERRORS}|##+[,;\t][-\d]|#\d*[,;]|#\d+[\t|]|[#%][^\W\d]\w*[,;\t][-+]?\.?\d"
COMMENT = re.compile(rf"[ \t]*+(?!{_ROW_LIKE})(?:#+|%+|//+)")
NO_ROW = re.compile(rf"{_BLANK}|{COMMENT.pattern}", re.MULTILINE)
_TRAILING_COMMENT = re.compile(r'\s(?:#|//)[^"]*$')


def _shared_letter(error: UnicodeError) -> tuple[str, int]:
    """For a byte that is no UTF-8. Code pages agree on digits, and on some letters."""
    assert isinstance(error, UnicodeDecodeError)
    byte = error.object[error.start : error.start + 1]
    western, central = (byte.decode(page, "ignore") for page in ("cp1252", "cp1250"))
    letter = western if western and western == central else UNKNOWN_LETTER + byte.hex()
    return letter, error.start + 1


codecs.register_error("hvdist", _shared_letter)


def text_blocks(
    stream: Stream, encoding: str | None = None, longest: int = MAX_LINE
) -> Iterator[str]:
    """Blocks of whole lines, each ending in a line feed, and of whole quoted cells.

    A byte order mark overrules the `encoding`, which may have been given for other files.
    """
    marked = json.detect_encoding(head_of(stream, 4))
    how = (encoding, "strict") if encoding and marked == "utf-8" else (marked, "hvdist")
    sizes = chain([FIRST_BLOCK], repeat(BLOCK_BYTES))
    # A piece that ends with its line is seldom copied again.
    pieces = takewhile(bool, (stream.read(size) + stream.readline(FIRST_BLOCK) for size in sizes))
    text = ""
    try:
        for piece in codecs.iterdecode(pieces, *how):
            end = text.rfind("\n") + 1 or text.rstrip("\r").rfind("\r") + 1
            if len(text) - end > longest:
                raise FileError(f"a line is over the limit of {longest >> 20} MiB")
            if '"' in text:
                end = _outside_quotes(text, end)
            if end:
                yield _with_line_feeds(text[:end])
            text = text[end:] + piece
    except UnicodeError:
        raise FileError(f"it is neither a known format nor whole {encoding} text") from None
    if text := _with_line_feeds(text.rstrip("\x1a")):
        yield text if text.endswith("\n") else text + "\n"


def _outside_quotes(text: str, end: int) -> int:
    """Move the end of a line back, to before a quoted cell that runs over it."""
    earlier, quotes = end, text.count('"', 0, end)
    for _ in range(100):
        if quotes % 2 == 0:
            return earlier
        later, earlier = earlier, text.rfind("\n", 0, max(0, earlier - 1)) + 1
        quotes -= text.count('"', earlier, later)
    return end  # the odd quote is a mere letter


def _with_line_feeds(text: str) -> str:
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "")  # of files that were joined


def comment_text(line: str) -> str:
    return COMMENT.sub("", line, count=1).strip()


def rows_in(
    lines: Iterable[tuple[int, str]], separator: str, is_padded: bool = True
) -> Iterator[Row]:
    """The rows among numbered lines. Spaces after a separator are dropped if it `is_padded`."""
    lines = iter(lines)
    for number, line in lines:
        if NO_ROW.match(line):
            continue
        if "\0" in line:
            raise FileError("binary data where text was expected", place=f"line {number}")
        if separator == SPACES:
            line = _TRAILING_COMMENT.sub("", line) if "#" in line or "//" in line else line
            line = line.replace("\t", " ").strip()
        if '"' not in line:
            yield number, line.split(None if separator == SPACES else separator)
            continue
        whole = chain([line], (f"\n{more}" for _, more in lines), _unclosed_quote(number))
        yield number, next(csv.reader(whole, delimiter=separator, skipinitialspace=is_padded))


def _unclosed_quote(line: int) -> Iterator[str]:
    raise FileError("a quote is never closed", place=f"line {line}")
    yield
