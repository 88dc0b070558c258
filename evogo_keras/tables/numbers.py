"""Numbers as people write them, with a decimal point or a decimal comma."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

LONGEST_NUMBER = 1e15  # a spreadsheet would change the last digits of a longer one
_SPELLINGS = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u2019": "'", "\xa0": " ", "\u202f": " "}
)
_SPELLINGS |= {code + 0xFEE0: chr(code) for code in b"0123456789.,+-"}  # full-width forms
_GROUPED = r"[1-9]\d{{0,2}}(?:[ '{group}]\d{{3}})+"
_NUMBER = r"([-+]?)(\d*|{grouped})(?:[{mark}](\d*))?(?:[eE]([-+]?\d{{1,3}}))?( ?%)?"
_PATTERNS = {
    mark: re.compile(_NUMBER.format(grouped=_GROUPED.format(group=group), mark=mark))
    for mark, group in ((".", ","), (",", "."))
}


class Shown(str):
    """A workbook's number as its format shows it, such as 1.10 or 85%, with a decimal point."""


class Number(NamedTuple):
    value: float
    last_place: float  # one unit of the last digit that is written
    is_percent: bool = False

    def as_fraction(self) -> "Number":
        return Number(float(f"{self.value / 100:.15g}"), self.last_place / 100)


def parse(cell: object, mark: str) -> Number | None:
    """The cell's number if `mark` is the decimal mark; None if it is none."""
    if isinstance(cell, int | float | Shown) and not isinstance(cell, bool):
        is_padded = isinstance(cell, Shown) and "%" not in cell  # with zeros that are no digits
        cell, mark = str(float(cell) if is_padded else cell).removesuffix(".0"), "."
    found = isinstance(cell, str) and _PATTERNS[mark].fullmatch(cell.translate(_SPELLINGS).strip())
    if not found or not (found[2] or found[3]):
        return None
    sign, whole, fraction, exponent, percent = found.groups("")
    if not whole.isdigit():
        whole = "".join(filter(str.isdigit, whole))
    value = float(f"{sign}{whole}.{fraction}e{exponent or 0}")
    last_place = float(f"1e{int(exponent or 0) - len(fraction)}")
    return Number(value, last_place, bool(percent)) if math.isfinite(value) else None


def guess(cell: object) -> Number | None:
    """With either decimal mark."""
    return parse(cell, ".") or parse(cell, ",")


def is_numeric(cell: object) -> bool:
    return bool(guess(cell))


def decimal_marks(cells: Iterable[object]) -> set[str]:
    """The marks that some cell proves: 0,5 proves the comma, and 1,234 proves nothing."""
    proven: set[str] = set()
    for cell in cells:
        if isinstance(cell, str) and ("," in cell or ("." in cell and "." not in proven)):
            possible = {mark for mark in _PATTERNS if parse(cell, mark)}
            proven |= possible if len(possible) == 1 else set()
    return proven
