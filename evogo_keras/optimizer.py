"""The ask-and-tell interface."""

import contextlib
import copy
import secrets
import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from evogo_keras.config import CUSTOM, Config, configure
from evogo_keras.errors import CheckpointError, EvoGOWarning, SpaceExhausted
from evogo_keras.run import Run, amendments, export, redefinition
from evogo_keras.run import checkpoint as saved
from evogo_keras.run.archive import SOURCE, Aside
from evogo_keras.run.checkpoint import PathLike
from evogo_keras.run.checks import (
    check_pool,
    check_region_is_whole,
    check_run,
    never_told,
    same_region,
)
from evogo_keras.run.settings import all_choices, rows_of
from evogo_keras.runtime import backend
from evogo_keras.search.request import Request, held_rows
from evogo_keras.space import Array, Points, Space, limits
from evogo_keras.space.formulas import Target
from evogo_keras.space.goals import Goals
from evogo_keras.space.measurements import Measurement, in_order_of, measurements, standard_errors
from evogo_keras.space.missing import as_floats
from evogo_keras.space.points import as_table, check_inside, is_same, read_rows
from evogo_keras.space.region import Region

if TYPE_CHECKING:
    import pandas as pd

    from evogo_keras.gp.model import GaussianProcess
    from evogo_keras.models import BestDesign, CompositeModel, ParetoSet
    from evogo_keras.run.result import Result
    from evogo_keras.search.advice import Prediction, Recommendation
    from evogo_keras.search.outlook import Outlook
    from evogo_keras.search.proposer import Proposer


class EvoGO:
    """Evolutionary Generative Optimization, one batch at a time.

    Args:
        bounds: (low, high) pairs, a `scipy.optimize.Bounds`, or a dict of named variables.
        population_size: The usual size of a batch. None takes the checkpoint's, or 100.
        seed: Repeats a run exactly on one back end. None takes the checkpoint's, or a random one.
        preset: "adaptive" or "paper", or a `Config`.
        maximize: Look for the highest value.
        x0: A point, or several, for the first batch to begin with.
        checkpoint: A file that every `ask` and `tell` is written to. If it exists, its run goes
            on. It stays locked until `close`, or the end of a `with` block.
        constraints: On the inputs: texts such as "a + b <= 1", or SciPy's constraint objects.
        objectives: "min", "max" or a `Target` for each of one to six names. Outcomes are then told
            by name.
        outcome_constraints: Texts that bound outcomes or formulas, such as "impurity <= 0.5".
        formulas: Texts by name, such as "0.4 * yield - 3 * a", of variables, outcomes and each
            other. They are computed, and never told.
        ranges: For some outcomes, what they can physically be, as (0, 100) or (0, None).
        context: The variables that are given and not chosen. The run then learns the best design
            for each of their values.
        reference: For several objectives, the worst value of interest of each. By default it is
            a little beyond the front.
        **settings: Any setting of the preset, such as `train_steps=1500` or Keras's `callbacks`.
    """

    def __init__(
        self,
        bounds: object,
        population_size: int | None = None,
        seed: int | None = 0,
        preset: str | Config = "adaptive",
        *,
        maximize: bool = False,
        x0: object = None,
        checkpoint: PathLike | None = None,
        constraints: object = None,
        objectives: Mapping[str, str | Target] | None = None,
        outcome_constraints: str | Sequence[str] | None = None,
        reference: Mapping[str, float] | None = None,
        formulas: Mapping[str, str] | None = None,
        ranges: Mapping[str, tuple[float | None, float | None]] | None = None,
        context: str | Sequence[str] | None = None,
        **settings: Any,
    ) -> None:
        backend.check()
        space, config = Space.of(bounds, context), configure(preset, **settings)
        stated = objectives, outcome_constraints, reference, formulas, ranges
        self.run = Run(
            Region.of(space, constraints),
            config,
            100 if population_size is None else population_size,
            secrets.randbits(63) if seed is None else seed,
            Goals.of(bool(maximize), *stated, space),
            space.to_rows([] if x0 is None else x0),
        )
        if config.spread and x0 is None:
            raise ValueError("spread is a distance from a start. Give that as x0.")
        check_run(self.run)
        self._checkpoint: saved.Checkpoint | None = None
        if checkpoint is not None:
            given = {"population_size": population_size, "seed": seed}
            given["train_steps"] = config.train_steps  # format 1 has the paper's as a number
            unspecified = [name for name, value in given.items() if value is None]
            self._checkpoint = saved.Checkpoint.resume(checkpoint, self.run, unspecified)
            self.run = self._checkpoint.run
        if config.own_parts:
            self._search.method.trainer()  # try the user's own parts before any evaluation

    def ask(
        self,
        n: int | None = None,
        *,
        given: Mapping[str, object] | None = None,
        shared: Mapping[str, int] | None = None,
        cost: float | None = None,
    ) -> Points:
        """Return `n` new points, by default a population: an (n, d) array, or a list of dicts.

        There are fewer when a finite space is nearly used up, and then `SpaceExhausted`.

        Args:
            given: Values that some variables have in this batch; a list gives each point its own.
            shared: For some variables, the most values that they may have in this batch.
            cost: With a `Fidelity`, what the batch may cost. By default, as much as a population
                at the full level.
        """
        return self.answer(
            Request.of(self.run.space, self.run.population_size, n, given, shared, cost)
        )

    def tell(
        self, x: object, y: object, *, error: object = None, source: str | None = None
    ) -> None:
        """Record the values `y` of any points `x`, asked for or not. NaN or None is a failure.

        With `objectives`, `y` has a dict of outcomes for each point, or is a DataFrame. A pending
        point may come back rounded, and is then stored as it was told. If both have a pandas index,
        it says which value is whose. The rows of an `export` are known by their ids.

        Args:
            error: The standard errors of the values, in their form or as one number.
            source: The name of the related campaign that the points are from. They teach the model,
                also from outside the ranges, and are never the best.
        """
        run, x = self.run, as_table(self.run.space, x)
        rows, index = read_rows(run.space, x, all_choices(run)), getattr(x, "index", None)
        values, measured = self._outcomes(
            in_order_of(index, y), len(rows), (), in_order_of(index, error)
        )
        measured = redefinition.with_removed(run, x, measured)
        labels = export.sources_of(x, source, len(rows))
        if (is_foreign := labels != "").any():
            check_pool(run, "Earlier campaigns")
            notes = zip(measured or [{}] * len(rows), labels, strict=True)
            measured = [note | ({SOURCE: label} if label else {}) for note, label in notes]
        if export.STATUS in getattr(x, "columns", ()):
            kept, ids = export.untold_rows(run, cast("pd.DataFrame", x), rows, values, labels)
            rows, values, is_foreign = rows[kept], values[kept], is_foreign[kept]
            measured = measured and [measured[row] for row in kept]
        else:
            ids = np.full(len(rows), -1)
            ids[~is_foreign] = run.pending_ids_of(rows[~is_foreign])
        is_aside = np.isin(ids, np.flatnonzero(run.archive.entries["aside"]))
        check_inside(run.space, rows, ~(is_aside | is_foreign) | np.isnan(rows).any(axis=1))
        with self._amending():
            remarks = amendments.tell(run, ids, rows, values, measured)
        for remark in (*remarks, *never_told(run, run.population_size)):
            warnings.warn(remark, EvoGOWarning, stacklevel=2)

    def correct(
        self,
        x: object = None,
        y: object = None,
        *,
        ids: ArrayLike | None = None,
        error: object = None,
    ) -> None:
        """Replace the values of told points by `y`. The run keeps the old ones, unused.

        In place of the points, give their `ids`, as `export` and `history.ids` show them. With
        `objectives`, an outcome that `y` leaves out stays as it is. The rows of an `export` are
        known by their ids, and their settings are replaced too.
        """
        run, entries, rows = self.run, self.run.archive.entries, None
        x = as_table(run.space, x)
        y = in_order_of(getattr(x if ids is None else ids, "index", None), y)
        if y is None:
            raise ValueError("Give the right values as y, with NaN for a failure.")
        if ids is None and export.STATUS in getattr(x, "columns", ()):
            typed = read_rows(run.space, x, all_choices(run))
            values = self._outcomes(y, len(typed))[0]
            if ((own := export.own_ids(run, cast("pd.DataFrame", x), typed, values)) >= 0).all():
                is_kept = is_same(former := rows_of(run, own), typed)
                x, ids, rows = None, own, np.where(is_kept, former, typed)
                check_inside(run.space, typed, ~is_kept.all(axis=1))
        ids = self._ids(x, ids, np.flatnonzero(~entries["pending"]), "told")
        if waiting := ids[entries["pending"][ids]].tolist():
            raise ValueError(f"Id {waiting[0]} has no value yet. Use tell.")
        if withdrawn := ids[entries["aside"][ids] == Aside.WITHDRAWN].tolist():
            raise ValueError(
                f"Id {withdrawn[0]} is withdrawn, and would not count. Restore it first."
            )
        stored = [run.archive.measured.get(point_id, {}) for point_id in ids]
        with self._amending():
            amendments.correct(run, ids, *self._outcomes(y, len(ids), stored, error), rows)
        for remark in amendments.beyond_ranges(run, ids):
            warnings.warn(remark, EvoGOWarning, stacklevel=2)

    def withdraw(self, x: object = None, *, ids: ArrayLike | None = None) -> None:
        """Take pending or told points out of the search. The run keeps them, unused.

        They may be asked for again. To keep the search away from a point, tell it as failed.
        """
        ids = self._ids(x, ids, self.run.archive.active_ids(), "pending or told")
        with self._amending():
            amendments.withdraw(self.run, ids)

    def restore(self, ids: ArrayLike) -> None:
        """Put withdrawn points back."""
        with self._amending():
            amendments.restore(self.run, amendments.checked_ids(self.run, ids))

    def retry(self, ids: ArrayLike) -> None:
        """Make failed points pending again, when the cause lay elsewhere."""
        with self._amending():
            amendments.retry(self.run, amendments.checked_ids(self.run, ids))

    def change(
        self, space: object = None, *, fill: Mapping[str, object] | None = None, **goals: object
    ) -> None:
        """Go on in another space, or for other goals. What is not given stays.

        Points outside the new space are kept, and count again once it includes them.

        Args:
            space: All the variables, in any form of `bounds`.
            fill: For each new variable, the value that it had in the points so far.
            **goals: `constraints`, `context`, `maximize`, `objectives`, `outcome_constraints`,
                `formulas`, `ranges` or `reference`.
        """
        from evogo_keras.tables.notes import read_for

        run = self.run
        space = run.space if space is None else Space.of(space)
        kept = {run.space.names[column] for column in run.space.contexts}
        context = goals.pop("context", [name for name in space.names if name in kept])
        space = Space.of(space, cast("Sequence[str]", context or ()))
        region = Region.of(space, goals.pop("constraints", run.region.given))
        wanted = run.goals.changed(space, **goals)
        with self._amending():
            redefinition.change(run, region, wanted, fill or {}, read_for(run, space, wanted))

    def export(self, path: PathLike | None = None) -> "pd.DataFrame":
        """Every point with its id, also pending and withdrawn ones. `path` is CSV, TSV or xlsx."""
        import pandas as pd

        from evogo_keras.tables.targets import write_export

        if path is not None:
            write_export(Path(path), self.run)
        return pd.DataFrame(export.columns_of(self.run, np.arange(len(self.run.archive))))

    def predict(self, x: object) -> "Prediction":
        """The mean and the standard deviation of a measurement at each of the points `x`.

        Both are arrays, or with `objectives`, dicts with an array for each outcome.
        """
        from evogo_keras.search import advice

        return advice.predict(self._search.outcomes(), self.run.space.to_rows(x))

    def recommend(
        self,
        preference: Mapping[str, float] | None = None,
        *,
        given: Mapping[str, object] | None = None,
        confidence: float = 0.9,
    ) -> "Recommendation":
        """The best point by the model, with a 90 % interval for its true value.

        Args:
            preference: With several objectives, a weight for each; by default all count alike.
            given: Values that some variables must have. Every context needs one.
            confidence: The least probability with which it meets the outcome constraints, and does
                not fail.
        """
        return self._search.recommend(preference, held_rows(self.run.space, given), confidence)

    def outlook(self, gain: float = 0.0) -> "Outlook":
        """The chance that the next batch beats the best by more than `gain`, and the mean gain.

        That batch is the pending points, or else the one that `ask` would return.
        """
        return self._search.outlook(gain)

    def suspects(self) -> list[int]:
        """The ids of readings that the others contradict. The model leaves them out."""
        return self._search.outcomes().suspects

    def pending(self) -> Points:
        """The points that have been asked for and have no value yet."""
        return self.run.space.to_points(self.run.archive.rows[self.run.archive.pending_ids()])

    def result(self) -> "Result":
        """The best point so far, and the history."""
        from evogo_keras.run.result import result_of

        return result_of(self.run)

    @property
    def model(self) -> "CompositeModel | ParetoSet | BestDesign":
        """A copy of the population's latest Keras model, or else one trained on the values.

        With contexts it is a `BestDesign`. With several objectives, a formula or any constraint, it
        is a `ParetoSet`.
        """
        if self.run.space.contexts:
            return self._search.best_design()
        if not self.run.is_plain:
            from evogo_keras.search import advice

            return advice.pareto_set(self._search.outcomes(), self.run.config, self._search.loans)
        if (generation := self._search.latest()) is None:
            least = self._search.enough
            raise RuntimeError(f"There is no model yet. Tell at least {least} values.")
        return generation.model()

    @property
    def surrogates(self) -> dict[str, "GaussianProcess"]:
        """A copy of each outcome's fitted GPflow model, by name; a lone outcome is "value".

        These are the GPs of `predict`, `recommend` and small batches. `encode(points)` gives a
        model's inputs, and `decode(targets)` puts what it predicts in the outcome's units.
        """
        from evogo_keras.search import advice

        return advice.surrogates(self._search.outcomes(), self.run.config)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the run to `path`.

        A file is replaced only if it is as this optimizer loaded or saved it, or with `overwrite`.
        """
        if self._checkpoint and self._checkpoint.is_at(path):
            self.sync()
        else:
            saved.write(path, self.run, overwrite)

    @classmethod
    def load(cls, path: PathLike, **parts: Any) -> Self:
        """Read a saved run. Functions of your own are given again, by their arguments' names."""
        backend.check()
        optimizer = cls.__new__(cls)
        optimizer.run, optimizer._checkpoint = saved.read(path), None
        if "constraints" in parts:
            optimizer.run.region = same_region(optimizer.run.region, parts.pop("constraints"))
        optimizer.run.config = configure(optimizer.run.config, **parts)
        return optimizer

    def sync(self) -> None:
        """Bring the checkpoint, if there is one, up to date with the run."""
        if self._checkpoint:
            self._checkpoint.sync()

    def close(self) -> None:
        """Release the checkpoint, and the compiled model for the next run to use."""
        self._release_search()
        if self._checkpoint:
            self._checkpoint.close()
            self._checkpoint = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __getstate__(self) -> dict[str, object]:
        """A copy has the run, but no callbacks, and no checkpoint: a file has one writer."""
        run = copy.copy(self.run)
        run.config = configure(run.config, callbacks=())
        return {"run": run, "_checkpoint": None}

    def answer(self, request: Request) -> Points:
        """:meta private:"""
        run = self.run
        if request.held is not None or request.shared:
            check_pool(run, "given and shared")
        limits.check_history_size(len(run.archive) + request.size, run.space.dim)
        with self._amending():
            ids = self._search.propose(request)
        if len(ids) == 0 and request.held is not None:
            raise SpaceExhausted(
                "No new point has the given values and meets the constraints. Give other values."
            )
        if len(ids) == 0:
            raise SpaceExhausted(
                "The space is used up: every one of its points has been asked for. "
                "Tell any pending values, and take the result."
            )
        return run.space.to_points(run.archive.rows[ids])

    def _outcomes(
        self, y: object, count: int, stored: Sequence[Measurement] = (), error: object = None
    ) -> tuple[Array, Sequence[Measurement]]:
        goals = self.run.goals
        errors = [] if error is None else standard_errors(error, count, goals)
        if not goals.named:
            return _values(y, count), errors
        measured = measurements(y, count, goals, stored)
        if hasattr(y, "columns"):  # one table may have both the points and their outcomes
            taken = {*self.run.space.names, SOURCE}
            measured = [{k: v for k, v in m.items() if k not in taken} for m in measured]
        for outcomes, notes in zip(measured, errors, strict=False):
            outcomes |= notes
        return np.array([m[goals.told[0]] for m in measured]), measured

    def _ids(self, x: object, ids: ArrayLike | None, candidates: Array, wanted: str) -> Array:
        if (x is None) == (ids is None):
            raise ValueError("Give either the points, or their ids as ids=.")
        if ids is None:
            return amendments.ids_of(self.run, x, candidates, wanted)
        return amendments.checked_ids(self.run, ids)

    @contextlib.contextmanager
    def _amending(self) -> Iterator[None]:
        """Save what the block does, or else undo it, so that the call can be repeated."""
        count = len(self.run.amendments)
        go_back = self.run.snapshot() if self._checkpoint else lambda: None
        yield
        try:
            self.sync()
        except CheckpointError:
            go_back()
            self._release_search()
            raise
        if len(self.run.amendments) > count:  # what the search has cached is stale
            self._release_search()

    def _release_search(self) -> None:
        if search := vars(self).pop("_search", None):
            search.release()

    @cached_property
    def _search(self) -> "Proposer":
        from evogo_keras.search.proposer import Proposer

        for name, value in vars(self.run.config).items():
            if value == CUSTOM:
                raise ValueError(
                    f"This run has its own {name}, which a file does not hold. "
                    f"Give it again: EvoGO.load(path, {name}=...)."
                )
        check_region_is_whole(self.run.region)
        return Proposer(self.run)


def _values(y: object, count: int) -> Array:
    try:
        values = as_floats(y)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"The values must be numbers, with NaN for a failure ({error}). For outcomes by "
            'name, start the run with objectives={"name": "min"}.'
        ) from None
    if values.size != count or sum(length > 1 for length in values.shape) > 1:
        raise ValueError(
            f"Got {count} points, and values of shape {values.shape}. "
            "Give one value for each point, with NaN for a failure."
        )
    return values.ravel()
