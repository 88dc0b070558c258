"""Where output may go: never over a file of another kind, nor over results that are untold."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from evogo_keras.run import Run
from evogo_keras.tables import writing
from evogo_keras.tables.findings import TableError
from evogo_keras.tables.untold import first_untold

TABLE, PAGE, SPACE = (".csv", ".tsv", ".xlsx", ".txt"), (".html", ".htm"), (".toml", ".txt")
#: Endings that promise some format. Any other is the user's own business.
_TELLING = {
    *(*TABLE, *PAGE, *SPACE, ".evogo", ".keras", ".xls", ".xlsm", ".xlsb", ".ods", ".numbers"),
    *(".pdf", ".doc", ".docx", ".png", ".jpg", ".svg", ".json", ".yaml", ".yml", ".xml", ".py"),
    *(".ipynb", ".parquet", ".feather", ".npy", ".npz", ".h5", ".mat", ".zip", ".gz", ".md"),
}


def check_target(
    path: Path, endings: tuple[str, ...], is_replaceable: Callable[[Path], bool] | None = None
) -> None:
    """Raise unless `path` is new, or `is_replaceable`, and its ending fits what is written."""
    if not path.parent.is_dir():
        raise ValueError(f"Cannot create {path}: its folder is missing. Create that first.")
    is_taken = path.is_dir() or (path.is_file() and path.stat().st_size > 0)
    if is_taken and not (is_replaceable and path.is_file() and is_replaceable(path)):
        raise ValueError(f"{path} exists, and may hold results. Give another name, or remove it.")
    if path.suffix.lower() in _TELLING - set(endings):
        raise ValueError(
            f"{path} would not be a {path.suffix} file. "
            f"End the name with {' or '.join(endings[:3])}."
        )


def write_export(path: Path, run: Run) -> None:
    """It replaces only an earlier export that holds nothing but what the run has."""
    lines = list(writing.export_lines(run, np.arange(len(run.archive))))

    def is_stale_export(path: Path) -> bool:
        try:
            untold = first_untold(path, run, lines)
        except TableError:  # it is no export
            return False
        if untold:
            raise ValueError(
                f"{path} may hold results: it has {untold}, which the run lacks. Tell the file "
                "first (with --correct if it changes a cell), give another name, or remove it."
            )
        return True

    check_target(path, TABLE, is_stale_export)
    writing.write_file(path, lines)
