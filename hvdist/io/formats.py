"""Telling a file's format from its bytes, and naming those that cannot be read."""

import re
import zipfile
from collections.abc import Callable
from contextlib import suppress

from hvdist.io.array_files import choose_part, read_mat, read_npy, read_npz
from hvdist.io.arrow import read_feather, read_parquet
from hvdist.io.declaration import apply_declaring_column
from hvdist.io.json_tables import is_json, read_json
from hvdist.io.lines import text_blocks
from hvdist.io.options import FileError, ReadOptions
from hvdist.io.programs import apply_signature
from hvdist.io.streams import Stream, as_file_error, files_in, head_of
from hvdist.io.table import Table
from hvdist.io.text import NotPlainError, read_text
from hvdist.io.workbook import read_workbook

_PICKLE = "a pickle, which is never opened as it can run code; save its objectives by numpy.save"
_UNREADABLE = {
    rb"\x80[\x02-\x05]|\([dl]p0\n|c[\w.]+\n_recon\w+\np0\n": _PICKLE,
    rb"MATLAB 7\.3": "a MATLAB 7.3 file; save the matrix by save('front.mat', 'F', '-v7')",
    rb"\x89HDF|HDF5-based Julia": "an HDF5 file; save the objectives as CSV or .npy",
    rb"FEA1\0": "version 1 of Feather; save it as version 2, or as Parquet",
    rb"SQLite format 3": "an SQLite database; export Optuna's by study.trials_dataframe().to_csv",
    rb"\xd0\xcf\x11\xe0": "an old or a locked Excel workbook; save it as .xlsx or CSV",
    rb"RD[XA]\d\n|X\n\0\0\0": "R's own format; save the table by write.csv",
    rb".{257}ustar|7z\xbc\xaf|Rar!\x1a": "a tar, 7z or RAR archive; unpack it first",
    rb"\x28\xb5\x2f\xfd|\x04\x22\x4d\x18": "packed by Zstandard or LZ4; unpack it first",
    rb"%PDF-|\x89PNG|\xff\xd8\xff": "a PDF or a picture; save the table as CSV",
    rb"(?i:\W*<(?:!doctype|html|\?xml))": "a web page or XML; fetch the raw file, or save as CSV",
    rb"version \S+git-lfs": "only a Git LFS pointer; fetch the file by `git lfs pull`",
}


def _read_zip(stream: Stream, options: ReadOptions) -> Table:
    with zipfile.ZipFile(stream) as archive:
        names = files_in(archive)
        if names and all(name.endswith(".npy") for name in names):
            return read_npz(archive, names, options)
    if "xl/workbook.xml" in names:
        return read_workbook(stream, options)
    if any(name.endswith("data.pkl") for name in names):
        raise FileError(f"this is PyTorch's file, and so {_PICKLE}")
    if "content.xml" in names or "xl/workbook.bin" in names:
        raise FileError("this is an OpenDocument or binary workbook; save it as .xlsx or CSV")
    raise FileError(f"this is a zip archive of {len(names)} files; unpack it, and name one")


_BINARY: dict[bytes, tuple[str, Callable[[Stream, ReadOptions], Table]]] = {
    rb"PK\x03\x04": ("archive or workbook", _read_zip),
    rb".{124}(?:\0\x01IM|\x01\0MI)": ("MATLAB file", read_mat),
    rb"[\0\1\2\n\x14\x1e(2]\0\0\0.{8}[\0\1]\0\0\0.\0\0\0[A-Za-z]": ("MATLAB 4 file", read_mat),
    rb"\x93NUMPY": ("NumPy file", read_npy),
    rb"PAR1.*[\0\x15]": ("Parquet file", read_parquet),
    rb"ARROW1\0|\xff\xff\xff\xff": ("Feather file", read_feather),
}


def read_table(stream: Stream, options: ReadOptions, as_text: bool = False) -> Table:
    """A file's table, with what it declares. For `as_text`, see `read_text`."""
    stream.seek(0)
    table = _read_by_format(stream, options, as_text)
    if options.transpose and table.rows and not table.is_transposed:
        table = table.transposed()
    apply_declaring_column(table)
    apply_signature(table)
    return table


def _read_by_format(stream: Stream, options: ReadOptions, as_text: bool) -> Table:
    head = head_of(stream)
    for magic, kind in _UNREADABLE.items():
        if re.match(magic, head, re.DOTALL):
            raise FileError(f"this is {kind}")
    for magic, (kind, read) in _BINARY.items():
        if re.match(magic, head, re.DOTALL):
            with as_file_error(kind):
                return read(stream, options)
    if is_json(head):
        return read_json(stream, options)
    if re.search(rb"(?m)^# name: \w+\s+# type: ", head):
        return _read_octave("".join(text_blocks(stream, options.encoding)), options)
    if not (as_text or options.transpose):
        with suppress(NotPlainError):
            return read_text(text_blocks(stream, options.encoding), options, as_text=False)
    stream.seek(0)
    return read_text(text_blocks(stream, options.encoding), options)


def _read_octave(text: str, options: ReadOptions) -> Table:
    variables = {}
    for match in re.finditer(r"(?ms)^# name: (\w+)$.*?(?=^# name: |\Z)", text):
        if "# type: matrix" in match[0] or options.array:
            variables[match[1]] = match
    match = variables[choose_part(variables, options)]
    return read_text(iter(["\n" * text.count("\n", 0, match.start()) + match[0]]), options)
