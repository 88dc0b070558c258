"""Finding the result in what a program printed."""

import contextlib
import json
import re
from collections.abc import Sequence
from typing import Any

_TRIED_BRACES = 200  # from the end; a log may have any number


def last_number(text: str) -> float | None:
    words = text.split()
    return _number(words[-1].rpartition("=")[2]) if words else None


def outcomes(text: str, names: Sequence[str]) -> dict[str, Any]:
    """The last JSON object that has one of the names, or else the last `name=value` of each name.

    The object's other entries, or the other named numbers, are kept too.
    """
    if not names:
        return {}
    for brace in [match.start() for match in re.finditer(r'\{\s*"', text)][:-_TRIED_BRACES:-1]:
        with contextlib.suppress(ValueError, RecursionError):
            found: dict[str, Any] = json.JSONDecoder().raw_decode(text, brace)[0]
            if not found.keys().isdisjoint(names):
                return found
    known = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    pair = re.compile(rf"(?<![\w.-])({known}|[^\W\d][\w.-]*)[ \t]*=[ \t]*([^\s,;]+)")
    pairs = dict(pair.findall(text))
    if pairs.keys().isdisjoint(names):
        return {}
    numbers = {name: _number(word) for name, word in pairs.items()}
    return {name: value for name, value in numbers.items() if name in names or value is not None}


def _number(word: str) -> float | None:
    try:
        return float(re.sub(r"(?<=[\d.])[dD](?=[-+]?\d)", "e", word))  # Fortran's exponent is a D
    except ValueError:
        return None
