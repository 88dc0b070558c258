"""Finding the result in what a program printed."""

import contextlib
import json
import re
from collections.abc import Mapping, Sequence

#: Colours, and the uncertainty after a number.
_DECORATION = re.compile(r"\x1b\[[\d;]*m|(?<=[\d.]) *(?:±|\+/-) *[\d.]+(?:[eE][-+]?\d+)?%?")
#: A value with all that may belong to it, so that 1,234.5 and 1 234.5 do not end after the 1.
_VALUE = r"(?:[-+]?\d{1,3}(?:[ \xa0\u2009\u202f]\d{3}(?!\d))+|[^\s,;{])(?:[^\s,;]|,(?=\d))*"
_LAST_WORD = re.compile(rf"(?<![^ \t=])[^ \t=]+$|(?<==) *{_VALUE}$")
#: Commas that can only stand between thousands. That of 1,234 may be a decimal mark.
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(,\d{3}|\.\d+)")
_LAST_LIST = re.compile(r"^\[[^\[\]]*\]\Z", re.MULTILINE)


def result(output: str, names: Sequence[str]) -> float | Mapping[str, object]:
    """The `outcomes`, or for one of them the number or the JSON list at the end of the output."""
    text = _DECORATION.sub("", output).rstrip()
    found = outcomes(text, names) if names else {}
    label, value = _last_number(text) if len(names) <= 1 else ("", None)
    if value is not None and (not found or _is_label_of(names[0], label)):
        return value
    if value is not None and not label and found[names[0]] != value:
        raise ValueError(
            f"The program printed {found[names[0]]} as {names[0]}, and then {value} without a "
            f"name. Print the result last, as {names[0]}=value."
        )
    if found:
        return found
    if len(names) == 1 and (listed := _LAST_LIST.search(text)):
        with contextlib.suppress(ValueError):
            return {names[0]: json.loads(listed[0])}
    wanted = f"{', '.join(names)} as name=value or as JSON" if names else "a number last"
    raise ValueError(f"The program must print {wanted}, and its output ends with {text[-100:]!r}.")


def outcomes(text: str, names: Sequence[str]) -> Mapping[str, object]:
    """A JSON object or the last `name=value` of each name, whichever names an outcome last.

    An outcome may also stand as `name: number`, in any case and with a unit in brackets. The
    object's other entries, or the other named numbers, are kept too.
    """
    known = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    equals = rf"""(?P<name>{known}|[^\W\d][\w.-]*)["']?[ \t]*="""
    colon = rf"(?P<label>(?i:{known}))(?: *[(\[][^()\[\]\n]*[)\]])?[ \t]*:(?=[ \t]*[-+]?\.?\d)"
    pair = rf"(?<![\w.-])(?:{equals}|{colon})[ \t]*(?P<word>{_VALUE})"
    key = rf"""["'](?:{known})["']\s*:"""
    # A key or an inner object is met alone only where the JSON around it is not valid.
    parts = re.compile(rf'{pair}|(?P<key>{key})|"\s*:\s*\{{|(?P<brace>\{{)\s*"')
    spelled = {name.lower(): name for name in names} | {name: name for name in names}
    pairs: dict[str, str] = {}
    latest: Mapping[str, object] = {}
    is_unclear, position = False, 0
    while part := parts.search(text, position):
        objects, position = _objects(text, part.start()) if part["brace"] else ([], part.end())
        results = [found for found in objects if not found.keys().isdisjoint(names)]
        label = part["label"] or ""
        if name := part["name"] or spelled.get(label) or spelled.get(label.lower()):
            pairs[name] = part["word"]
        if name in names:
            latest, is_unclear = pairs, False
        elif part["key"]:
            is_unclear = True
        elif results:
            is_nested = results[-1] is not objects[-1]
            latest, is_unclear = results[-1], is_nested and bool(latest or results[1:])
    if is_unclear:
        raise ValueError(
            "The program's last JSON is not valid, or has one of several results nested in it. "
            f"Print the outcomes at the top of an object. The output ends with {text[-200:]!r}."
        )
    return _numbers(pairs, names) if latest is pairs else latest


def _last_number(text: str) -> tuple[str, float | None]:
    """What stands before the last word in its line, and that word as a number."""
    word = _LAST_WORD.search(text.splitlines()[-1]) if text else None
    label = word.string[: word.start()].strip() if word else ""
    if word is None or ("," in word[0] and not label):  # 1,234.5 alone may be two cells of a row
        return "", None
    return label, _number(word[0])


def _is_label_of(name: str, label: str) -> bool:
    return bool(re.search(rf"(?<![\w.-]){re.escape(name)}\s*:?$", label, re.IGNORECASE))


def _objects(text: str, start: int) -> tuple[list[dict[str, object]], int]:
    """The JSON objects within the one that starts here, then that one, and where it ends."""
    found: list[dict[str, object]] = []

    def note(entries: dict[str, object]) -> object:
        found.append(entries)
        return entries

    with contextlib.suppress(ValueError, RecursionError):
        return found, json.JSONDecoder(object_hook=note).raw_decode(text, start)[1]
    return [], start + 1


def _numbers(pairs: dict[str, str], names: Sequence[str]) -> dict[str, float | None]:
    """An outcome that is a word, such as n/a, was not measured."""
    numbers = {name: _number(word.rstrip(".)]}")) for name, word in pairs.items()}
    for name in names:
        if numbers.get(name) is None and re.search(r"\d", pairs.get(name, "")):
            raise ValueError(f"The program printed {name} = {pairs[name]}. Print it as in 1234.5.")
    return {name: value for name, value in numbers.items() if name in names or value is not None}


def _number(word: str) -> float | None:
    word = word.replace(",", "") if _GROUPED.fullmatch(word.strip()) else word
    try:
        return float(re.sub(r"(?<=[\d.])[dD](?=[-+]?\d)", "e", word))  # Fortran's exponent is a D
    except ValueError:
        return None
