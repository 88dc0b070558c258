"""Where output may go: never over a file of another kind, nor over results that are untold."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from evogo_keras.run import Run
from evogo_keras.run.export import STATUS
from evogo_keras.tables import results, writing
from evogo_keras.tables.cells import Dialect
from evogo_keras.tables.plan import Plan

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
    """It replaces only an earlier export to which nothing has been added."""

    def is_stale_export(path: Path) -> bool:
        try:
            table = results.experiments_in(run, path, Dialect())
        except ValueError:
            return False
        results.leave_out_unfinished(run, table)
        return STATUS in table.columns and Plan(run, table, correcting=False).changes_nothing

    writing.check_names(run.space, run.goals.names)
    check_target(path, TABLE, is_stale_export)
    writing.write_file(path, writing.export_lines(run, np.arange(len(run.archive))))
