"""Pieces of HTML. Every text passes through `escape`, and a picture is an image of its own."""

import base64
import io
import math
import warnings
from collections.abc import Iterable
from html import escape
from importlib import resources
from typing import Any

import matplotlib
from matplotlib import pyplot
from matplotlib.figure import Figure

from evogo_keras.report.drawing import Panel, figure_of, short

OPENING = '<!doctype html><html lang="en"><head><meta charset="utf-8">'
GENERATOR = '<meta name="generator" content="evogo-keras">'
_NO_NETWORK = (
    "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'"
)
_LONGEST_CELL = 300  # characters
_STYLE: Any = {
    "svg.fonttype": "none",  # the browser has fonts for every script
    "svg.hashsalt": "evogo",
    "font.family": "sans-serif",
    "axes.spines.top": False,
    "axes.spines.right": False,
}


def document(title: str, body: Iterable[str]) -> str:
    style, script = (
        resources.files(__package__).joinpath(name).read_text("utf-8")
        for name in ("page.css", "page.js")
    )
    return (
        f'{OPENING}{GENERATOR}<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_NO_NETWORK}">'
        f"<title>{escape(title)}</title><style>{style}</style></head>"
        f"<body>{tag('h1', title)}{''.join(body)}<script>{script}</script></body></html>"
    )


def tag(name: str, text: str, kind: str = "") -> str:
    return f"<{name}{f' class={kind}' if kind else ''}>{escape(text)}</{name}>"


def text_of(cell: object, digits: int = 6) -> str:
    if isinstance(cell, float):
        return "" if math.isnan(cell) else f"{cell:.{digits}g}"
    return short(cell, _LONGEST_CELL)


def row(cells: Iterable[object], kind: str = "") -> str:
    inner = "".join(f"<td>{escape(text_of(cell))}" for cell in cells)
    return f"<tr{f' class={kind}' if kind else ''}>{inner}"


def table(header: Iterable[str], rows: Iterable[str], sortable: bool = False) -> str:
    names = [escape(text_of(name)) for name in header]
    head = "".join(f"<th><button>{name}</button>" if sortable else f"<th>{name}" for name in names)
    return (
        f'<div class="{"rows" if sortable else "facts"}" tabindex="0"><table><thead><tr>{head}'
        f"</thead><tbody>{''.join(rows)}</tbody></table></div>"
    )


def counts(numbers: dict[str, object]) -> str:
    items = (tag("dt", name) + tag("dd", text_of(value)) for name, value in numbers.items())
    return f"<dl>{''.join(f'<div>{item}</div>' for item in items)}</dl>"


def folded(summary: str, parts: Iterable[str]) -> str:
    return f"<details>{tag('summary', summary)}{''.join(parts)}</details>"


def pictures(panels: Iterable[Panel], size: tuple[float, float] = (3.7, 3.0)) -> str:
    """Side by side on a wide screen, and one below the other on a narrow one."""
    with matplotlib.rc_context(_STYLE):
        images = [image(figure_of([panel], size), panel.description, "svg") for panel in panels]
    return f'<div class="{"wide" if size[0] > 4 else "narrow"} pictures">{"".join(images)}</div>'


def image(figure: Figure, description: str, kind: str) -> str:
    buffer, is_vector = io.BytesIO(), kind == "svg"
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        undated = {"Date": None} if is_vector else None
        figure.savefig(buffer, format=kind, dpi=130 if is_vector else 80, metadata=undated)
    pyplot.close(figure)
    encoded = base64.b64encode(buffer.getvalue()).decode()
    source = f"data:image/{kind}{'+xml' * is_vector};base64,{encoded}"
    return f'<img alt="{escape(description)}" src="{source}">'
