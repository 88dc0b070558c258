"""Lets Sphinx execute pages in parallel, in two processes."""

from collections.abc import Sequence
from typing import Any

from sphinx import builders

# These do not say that they are safe. They number chapters and write LaTeX, and we do neither.
_UNUSED = ("sphinx_multitoc_numbering", "sphinx_jupyterbook_latex")


def _halves(pages: Sequence[str], processes: int) -> list[list[str]]:
    """Two halves that take about as long. Each further chunk would import and compile anew."""
    first = [page for page in pages if page.startswith(("experiments/", "tutorials/"))]
    others = [page for page in pages if page not in first]
    return [half for half in (first, others) if half]


def setup(app: Any) -> dict[str, bool]:
    def declare_safe(app: Any) -> None:
        for name in app.extensions.keys() & set(_UNUSED):
            app.extensions[name].parallel_read_safe = True

    builders.make_chunks = _halves
    app.connect("builder-inited", declare_safe)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
