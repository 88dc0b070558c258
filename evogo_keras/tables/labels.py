"""What a lab calls its experiments, and the other notes that tell two of them apart."""

import collections
import functools
import math
import re
from collections.abc import Mapping

from evogo_keras.space.measurements import Measurement
from evogo_keras.tables import numbers
from evogo_keras.tables.columns import is_label
from evogo_keras.tables.comparison import Comparison
from evogo_keras.tables.rows import note_text
from evogo_keras.tables.text import loose, plain

_CODE = re.compile(r"[^\W\d][\w./-]*\d\w*")  # such as A1 or JS-042b
_PADDING = re.compile(r"(?<![\d.])0+(?=\d)|(?<=\.\d)0+$|(?<=\.\d\d)0+$")  # of A01 and 1.10
_WORDS = ("name", "label", "code")
_GROUPS = ("batch", "round", "plate", "lot", "rep")  # which several experiments share
_MOST = 9  # namesakes; a label such as "batch 1" may have thousands
_header = functools.lru_cache(loose)


class Labels:
    """A label is a row's cells in all columns that name it, such as its plate and its well."""

    def __init__(self, both: Comparison, notes: list[Measurement]) -> None:
        run, table = both.run, both.table
        first, cells = next(iter(table.columns.items()))
        noted = {name for row in notes for name in row} - {*table.unnamed}
        names = {name for name in noted if is_label(table, name) or loose(name) in _WORDS}
        if first in noted and all(_CODE.fullmatch(plain(cell)) for cell in cells if plain(cell)):
            names.add(first)
        self.column = next((name for name in table.columns if name in names), first)
        self._names, self._headers = set(map(loose, names)), set(map(loose, noted))
        self.are_groups = all(name.startswith(_GROUPS) for name in self._names)
        self._rows = [self._texts(row) for row in notes]
        unplaced, measured = run.archive.unplaced, run.archive.measured
        ids = (i for i in unplaced | measured if both.is_candidate[i])
        self._points = {i: self._texts(unplaced.get(i, {}) | measured.get(i, {})) for i in ids}

    def namesakes(self) -> dict[int, list[int]]:
        """For each row whose label some points have, and no other row, those points."""
        points = collections.defaultdict(list)
        for point_id, texts in self._points.items():
            label = frozenset(item for item in texts.items() if item[0] in self._names)
            points[label].append(point_id)
        # An earlier table may have had fewer of these columns.
        kinds = {frozenset(name for name, _ in label) for label in points if label}
        rows = collections.defaultdict(list)
        for row, texts in enumerate(self._rows):
            labels = (frozenset((name, texts.get(name, "")) for name in kind) for kind in kinds)
            if ids := [i for label in labels for i in points.get(label, [])[-_MOST:]]:
                rows[tuple(ids)].append(row)
        return {found[0]: list(ids) for ids, found in rows.items() if len(found) == 1}

    def give(self, row: int, point_id: int) -> None:
        self._points[point_id] = self._points.get(point_id, {}) | self._rows[row]

    def clashes(self, row: int, point_id: int) -> set[str]:
        """The notes that both have, and have differently; or a label that only the row has."""
        own, other = self._rows[row], self._points.get(point_id, {})
        if self.is_one_sided(row, point_id):
            return own.keys() & self._names
        return {name for name, text in own.items() if other.get(name, text) != text}

    def is_one_sided(self, row: int, point_id: int) -> bool:
        has_none = self._names.isdisjoint(self._points.get(point_id, ()))
        return has_none and not self._names.isdisjoint(self._rows[row])

    def differ(self, row: int, point_id: int) -> bool:
        """Whether both have labels, and these differ by more than zeros that get lost."""
        own, other = self._rows[row], self._points.get(point_id, {})
        names = self._names & own.keys() & other.keys()
        return any(_PADDING.sub("", own[name]) != _PADDING.sub("", other[name]) for name in names)

    def _texts(self, notes: Mapping[str, object]) -> dict[str, str]:
        """Without what a spreadsheet changes when it saves them: 007 is 7, and 0.50 is 0.5."""
        texts = {}
        for name, note in notes.items():
            if (header := _header(name)) in self._headers and note == note and note != math.inf:
                number = header not in self._names and isinstance(note, str) and numbers.guess(note)
                text = loose(note_text(number.value if number else note))
                texts[header] = text.lstrip("0") or text
        return texts
