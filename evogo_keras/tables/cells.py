"""From a file to rows of cells: its format, its encoding and its separator."""

import csv
import datetime
import functools
import io
import itertools
import json
import os
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from evogo_keras.space.limits import MAX_ROWS, MAX_TABLE_BYTES
from evogo_keras.tables.findings import TableError
from evogo_keras.tables.numbers import Shown, is_numeric
from evogo_keras.tables.text import listed, loose

if TYPE_CHECKING:
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

Row = list[object]  # text, and from a workbook also numbers, booleans and dates

_CODE_PAGES = (
    *("cp1252", "mac_roman", "cp850", "cp437", "cp1250", "iso8859_2", "iso8859_15", "cp1251"),
    *("koi8_r", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874", "cp932", "euc_jp"),
    *("gb18030", "cp950", "cp949"),
)
_SEPARATORS = ",;\t|"
_EXCEL_HINT = re.compile(r'^"?sep=(.)"?\s*$')
_LITERAL = re.compile(r'"[^"]*"|\\.')  # in a number format
_ZEROS = re.compile(r"0+(\.0+)?")  # the format of a label such as 007 or 1.10
_MERGED = re.compile(rb'mergeCell ref="([A-Z0-9:]+)"')
_CONTROL = re.compile(r"_x00[01][0-9A-F]_")  # as a workbook spells such a character
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


class Dialect(NamedTuple):
    """What the user has said of a file. The rest is detected."""

    encoding: str | None = None
    decimal_mark: str | None = None
    sheet: str | None = None


class Reading(NamedTuple):
    """One way to read a file: a sheet of a workbook, or a text with one separator."""

    rows: Callable[[], Iterator[Row]]
    sheet: str | None = None
    separator: str | None = None
    merged: Collection[tuple[int, int]] = ()  # row and column, from 0, of cells that copy another


def readings(path: str | os.PathLike[str], words: Iterable[str], dialect: Dialect) -> list[Reading]:
    """`words` are the names and choices to expect, which tell the code pages apart."""
    path = Path(path)
    if path.stat().st_size > MAX_TABLE_BYTES:
        raise TableError(f"The file is over {MAX_TABLE_BYTES >> 30} GiB. Split it.")
    content = path.read_bytes()
    if content.startswith(_OLD_EXCEL):
        raise TableError("This is an old or encrypted Excel file. Save it as xlsx or CSV.")
    if content.startswith(b"PK\x03\x04"):
        return _sheets(content, dialect.sheet)
    if dialect.sheet is not None:
        raise TableError("This file is text, and has no sheets. Leave --sheet out.")
    if (count := max(content.count(b"\n"), content.count(b"\r"))) > MAX_ROWS + 1:
        raise TableError(
            f"The file has {count:,} lines, and a run holds at most {MAX_ROWS:,} points. "
            "Keep only the best of the data."
        )
    text = _decoded(content, words, dialect.encoding).rstrip("\x1a").replace("\0", "")
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))  # a note may be long
    hint = _EXCEL_HINT.match(text[:20].splitlines()[0] if text else "")
    separators = hint[1] if hint else _SEPARATORS
    return [Reading(functools.partial(_split, text, mark), separator=mark) for mark in separators]


def _split(text: str, separator: str) -> Iterator[Row]:
    lines = io.StringIO(text, newline="")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            spans_lines_to_the_end = lines.tell() == len(text) and "\n" in "".join(row[-1:])
            if spans_lines_to_the_end and text.count('"') % 2:
                raise csv.Error("a quote is never closed")
            yield [*row]
    except csv.Error as error:
        raise TableError(f"Line {reader.line_num}: {error}. Check the quotes up to it.") from None


def _sheets(content: bytes, wanted: str | None) -> list[Reading]:
    import openpyxl

    try:
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        formulas = openpyxl.load_workbook(io.BytesIO(content), read_only=True)
        names = [sheet.title for sheet in book.worksheets]
        chosen = [name for name in names if wanted is None or loose(name) == loose(wanted)]
        found = [_sheet(book[name], formulas[name]) for name in chosen]
    except Exception as error:  # damage shows as any error of the zip and XML libraries
        raise TableError(
            f"This is no xlsx workbook, or a damaged one ({error}). Save it again, as xlsx or CSV."
        ) from None
    if wanted is not None and not found:
        raise TableError(f"There is no sheet {wanted!r}. Choose from {listed(names)}.")
    return found


def _sheet(values: "ReadOnlyWorksheet", formulas: "ReadOnlyWorksheet") -> Reading:
    from openpyxl.utils import range_boundaries

    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some programs record too small a range
    pairs = zip(values.iter_rows(), formulas.iter_rows(), strict=True)
    rows, merged = [list(map(_content, *pair)) for pair in pairs], set()
    with values._get_source() as source:  # a sheet that is streamed does not list them
        ranges = [range_boundaries(found.decode()) for found in _MERGED.findall(source.read())]
    for left, top, right, bottom in ranges:
        for first in itertools.chain(*(row[left - 1 : left] for row in rows[top - 1 : top])):
            # Text across the columns is a heading.
            columns = range(left - 1, right if is_numeric(first) else left)
            for row, column in itertools.product(range(top - 1, min(bottom, len(rows))), columns):
                rows[row] += [""] * (column + 1 - len(rows[row]))
                rows[row][column] = first
                merged.add((row, column))
        merged.discard((top - 1, left - 1))
    return Reading(functools.partial(iter, rows), values.title, merged=merged)


def _content(cell: "ReadOnlyCell", source: "ReadOnlyCell") -> object:
    value = cell.value
    if type(value) in (int, float):
        style = _LITERAL.sub("", cell.number_format or "")
        if "%" in style:
            return Shown(f"{100 * value:.15g}%")
        if _ZEROS.fullmatch(style):
            text = f"{value:0{len(style)}.{len(style.partition('.')[2])}f}"
            return Shown(text) if float(text) == value and text != str(value) else value
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date()
    if isinstance(value, str):
        return _CONTROL.sub(lambda code: chr(int(code[0][2:-1], 16)), value)
    if value is not None:
        return value
    # A formula that was never calculated must not pass for an empty cell.
    return source.value if source.data_type == "f" and cell.data_type == "n" else ""


def _decoded(content: bytes, words: Iterable[str], encoding: str | None) -> str:
    unicode = json.detect_encoding(content)  # UTF-8, 16 or 32, with its mark or without
    try:
        return content.decode(encoding or unicode).lstrip("\ufeff")
    except (UnicodeError, LookupError) as error:
        if encoding or unicode != "utf-8":
            raise TableError(f"Cannot decode the file ({error}). Save it as UTF-8.") from None
    # Only names and choices are read as text, so the code page that spells them is the right one.
    foreign = {word.casefold() for word in words if not word.isascii()}

    def spelled(code_page: str) -> int:
        text = content[: 2**20].decode(code_page, "replace").casefold()
        return sum(word in text for word in foreign)

    return content.decode(max(_CODE_PAGES, key=spelled), "replace")
