"""A progress bar with the best value or the hypervolume, and the time left."""

import sys
import time

from tqdm import tqdm

from evogo_keras.run import Run
from evogo_keras.run.front import Standing
from evogo_keras.runtime import devices

_UPDATE_SHARE = 0.02  # of the time, at most, goes into judging a long history again
_FORMAT = "{percentage:3.0f}%|{bar}| {n_fmt}/{total_fmt}{postfix} [{elapsed}, {remaining} left]"


class Progress:
    """Writes to standard error. With `shown=None`, only in a terminal or a notebook."""

    def __init__(self, budget: float, run: Run, shown: bool | None) -> None:
        if shown is None:
            shown = "ipykernel" in type(sys.stderr).__module__ or sys.stderr.isatty()
        self._run, self._next_update, spent = run, 0.0, run.spent
        self._bar = tqdm(
            total=max(budget, spent),
            initial=spent,
            disable=not shown,
            smoothing=0,  # training and evaluating alternate, so only the overall rate predicts
            miniters=1,
            bar_format=_FORMAT,
            dynamic_ncols=True,
        )

    def advance(self, count: float) -> None:
        if time.monotonic() >= self._next_update:
            self._describe()
        self._bar.update(count)

    def refresh(self) -> None:
        self._describe()
        self._bar.refresh()

    def close(self) -> None:
        self._bar.close()

    def _describe(self) -> None:
        if not self._bar.disable:
            run, start = self._run, time.monotonic()
            text = summary(run.standing(run.archive.finished_ids()))
            text = ", ".join(filter(None, [text, devices.in_use() if run.traces else None]))
            self._bar.set_postfix_str(text, refresh=False)
            self._next_update = start + (time.monotonic() - start) / _UPDATE_SHARE


def summary(standing: Standing) -> str:
    parts = []
    if len(standing.goals.signs) > 1:
        parts.append(f"hypervolume {standing.hypervolume:.6g}, front of {len(standing.front)}")
    elif len(standing.front):
        parts.append(f"best measured {standing.outcomes[standing.front[0], 0]:.6g}")
    if standing.goals.limits and len(standing.outcomes):
        parts.append(f"{standing.feasible.mean():.0%} feasible")
    return ", ".join(parts)
