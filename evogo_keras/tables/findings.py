"""What reading a table has to tell its user: bad cells, and what was read in a certain way."""

from dataclasses import dataclass, field

from evogo_keras.tables.text import listed

_MOST_MESSAGES, _MOST_ROWS = 200, 50


class TableError(ValueError):
    """A table cannot be read without guessing. Nothing of it has been applied."""


@dataclass
class Findings:
    """Rows are numbered as a spreadsheet shows them."""

    faults: dict[tuple[str | int, str], list[int]] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)

    def fault(self, line: int, column: str | int, text: str) -> None:
        self.faults.setdefault((column, text), []).append(line)

    def forget(self, lines: set[int]) -> None:
        """Drop the faults of rows that are left out anyway."""
        kept = ((key, [n for n in found if n not in lines]) for key, found in self.faults.items())
        self.faults = {key: found for key, found in kept if found}

    def remark(self, text: str) -> None:
        if text not in self.remarks:
            self.remarks.append(text)

    @property
    def bad_lines(self) -> set[int]:
        return {line for lines in self.faults.values() for line in lines}

    def check(self) -> None:
        if self.faults:
            raise TableError(self.indented().lstrip())

    def indented(self) -> str:
        """A new line for each kind of fault, from the top down; empty without faults."""
        ordered = sorted(self.faults.items(), key=lambda item: min(item[1]))
        texts = [
            f"{rows_named(sorted(lines))}, column {column!r}: {text}"
            for (column, text), lines in ordered[:_MOST_MESSAGES]
        ]
        rest = sum(len(lines) for _, lines in ordered[_MOST_MESSAGES:])
        texts += [f"And {rest:,} more cells."] * (rest > 0)
        return "".join(f"\n  {text}" for text in texts)


def rows_named(lines: list[int]) -> str:
    return f"Row{'s' * (len(lines) > 1)} {listed(lines, _MOST_ROWS)}"
