"""A table of results as a notebook shows it."""

import functools
import html
import re

import pandas as pd

#: A cell's value, its quartiles, the mark of a test, and its notes.
_CELL = re.compile(r"(.*?)( \[.*\])?( [+−])? \((n = .*)\)")


class Table(pd.DataFrame):
    """A DataFrame that is shown whole, with each value above its details, to be narrow."""

    @property
    def _constructor(self) -> type["Table"]:
        return Table

    def _repr_html_(self) -> str:
        formatters = [functools.partial(_stacked, column) for column in self.columns]
        with pd.option_context("display.max_colwidth", None):
            return str(self.to_html(formatters=formatters, escape=False))


def _stacked(column: object, cell: object) -> str:
    """With its column's name, for a screen that is too narrow to keep the columns."""
    match = _CELL.fullmatch(str(cell))
    value, quartiles, mark, notes = match.groups("") if match else (str(cell), "", "", "")
    details = filter(None, [quartiles.strip(), *notes.split("; ")])
    lines = "".join(f"<br><small>{html.escape(detail)}</small>" for detail in details)
    return (
        f'<span data-column="{html.escape(str(column))}">{html.escape(value + mark)}</span>{lines}'
    )
