"""A progress bar with the best value and the time left."""

import math
import sys
from collections.abc import Iterable

from tqdm import tqdm

_FORMAT = "{percentage:3.0f}%|{bar}| {n_fmt}/{total_fmt}{postfix} [{elapsed}, {remaining} left]"


class Progress:
    """Writes to standard error. With `shown=None`, only in a terminal or a notebook."""

    def __init__(
        self, budget: int, spent: int, best: float, maximize: bool, shown: bool | None
    ) -> None:
        if shown is None:
            shown = "ipykernel" in type(sys.stderr).__module__ or sys.stderr.isatty()
        self._best, self._better = best, max if maximize else min
        self._bar = tqdm(
            total=max(budget, spent),
            initial=spent,
            disable=not shown,
            smoothing=0,  # training and evaluating alternate, so only the overall rate predicts
            miniters=1,
            bar_format=_FORMAT,
            dynamic_ncols=True,
        )

    def advance(self, values: Iterable[float]) -> None:
        values = list(values)
        if finite := [value for value in (self._best, *values) if math.isfinite(value)]:
            self._best = self._better(finite)
            self._bar.set_postfix_str(f"best {self._best:.6g}", refresh=False)
        self._bar.update(len(values))

    def refresh(self) -> None:
        self._bar.refresh()

    def close(self) -> None:
        self._bar.close()
