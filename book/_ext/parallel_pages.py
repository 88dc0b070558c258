"""Lets Sphinx execute pages in parallel."""

from typing import Any

# These do not say that they are safe. They number chapters and write LaTeX, and we do neither.
_UNUSED = ("sphinx_multitoc_numbering", "sphinx_jupyterbook_latex")


def setup(app: Any) -> dict[str, bool]:
    def declare_safe(app: Any) -> None:
        for name in app.extensions.keys() & set(_UNUSED):
            app.extensions[name].parallel_read_safe = True

    app.connect("builder-inited", declare_safe)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
