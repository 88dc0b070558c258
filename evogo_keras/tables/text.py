"""Comparing what people type: spaces never matter, and letter case only sometimes."""

import difflib
import re
import unicodedata
from collections.abc import Iterable

#: What a spreadsheet would take for the start of a formula.
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
#: What XML, and so a workbook or an SVG picture, cannot hold as it is.
UNWRITABLE = re.compile(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")
_UNIT = re.compile(r"(?<=\S)\s*(\([^()]*\)|\[[^\[\]]*\]|%|\s/\s*\S+)$")
_LETTERS = re.compile(r"[^\W\d_]+")
_AROMATIC_ATOMS = set("bcnops")  # in SMILES, their case tells benzene from cyclohexane
_PENDING = {"", "pending", "planned", "queued", "running", "inprogress", "waiting", "todo", "tbd"}
_SHORT_WORDS = {"no", "on", "ok", "of", "in", "up"}


def plain(cell: object) -> str:
    """A cell's text, without the apostrophe that kept it from being a formula."""
    text = unicodedata.normalize("NFC", str(cell)).strip(" \t\r\n\xa0\u200b\ufeff")
    is_guarded = text.startswith("'") and text.lstrip("'").startswith(FORMULA_STARTS)
    return text[1:] if is_guarded else text


def compact(cell: object) -> str:
    """A cell's text regardless of spaces and underscores."""
    return re.sub(r"[\s_\u200b]+", "", unicodedata.normalize("NFKC", plain(cell)))


def loose(cell: object) -> str:
    """The same, and regardless of letter case."""
    return compact(cell).casefold()


def is_pending(cell: object) -> bool:
    """Whether a result's cell is empty, or says that the result is still to come."""
    return loose(cell) in _PENDING


def without_unit(cell: object) -> str:
    """Yield for Yield (%)."""
    return _UNIT.sub("", unicodedata.normalize("NFKC", plain(cell)))


def unit_of(cell: object) -> str:
    """C for Heat (°C), and nothing for Heat."""
    return compact(cell).removeprefix(compact(without_unit(cell))).strip("()[]/°")


def is_same_word(cell: object, option: object) -> bool:
    """Whether the two differ at most in a case that means nothing: Water, but not CO for Co."""
    if loose(cell) != loose(option):
        return False
    typed, wanted = compact(cell), compact(option)
    if len(typed) == 1 or len(typed) != len(wanted):  # the latter is ß for SS
        return True
    for found in _LETTERS.finditer(plain(cell)):
        word = found[0]
        start = len(compact(plain(cell)[: found.start()]))
        is_formula = set(word.lower()) <= _AROMATIC_ATOMS or len(word) <= 2
        is_styled = not (word.islower() or word.isupper() or word.istitle())
        is_risky = is_styled or (is_formula and word.lower() not in _SHORT_WORDS)
        if is_risky and wanted[start : start + len(word)] != word:
            return False
    return True


def nearest(cell: object, options: Iterable[object]) -> str | None:
    """The option that a mistyped cell is most like."""
    spelled = {loose(option): str(option) for option in options}
    return next((spelled[m] for m in difflib.get_close_matches(loose(cell), spelled, 1, 0.5)), None)


def listed(items: Iterable[object], most: int = 20) -> str:
    texts = [repr(item) for item in items]
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest
