"""A run as one HTML page that needs no other file."""

import collections
import contextlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from evogo_keras.config import CUSTOM
from evogo_keras.report import answers, markup, measured, modelled, training
from evogo_keras.report.drawing import thinned
from evogo_keras.report.insight import Insight, insight_of
from evogo_keras.report.listing import listing
from evogo_keras.report.markup import folded, pictures, row, table, tag
from evogo_keras.run import Run
from evogo_keras.run.evidence import LEAST_VALUES
from evogo_keras.run.export import statuses
from evogo_keras.run.result import History, Result, result_of
from evogo_keras.search.advice import estimate_text
from evogo_keras.search.outlook import outlook_text
from evogo_keras.search.proposer import Proposer
from evogo_keras.tables.text import listed

_WIDE = (4.8, 3.5)  # inches
_MOST_OUTCOMES = 6  # that get pictures of their model
_MOST_IN_FULL = 2  # with all slices, and contours
_MOST_REASONS, _MOST_FRONT_ROWS = 10, 100
_WEAK = 0.5  # a rank correlation


def page(run: Run, title: str) -> str:
    """The recommendation, the progress, what the model has learnt, and every experiment."""
    result = result_of(run)
    history, insight = result.history, insight_of(result.history)
    parts = [_overview(run, result), *_recommendation(result, insight), *_outlook(run)]
    if panels := answers.curve_panels(history):
        parts += [tag("h2", "The best curve"), pictures(panels, _WIDE)]
    if insight.is_ready and (likenesses := insight.likenesses()):
        rows = (row([name, f"{likeness:.1f}"]) for name, likeness in likenesses.items())
        parts += [
            tag("h2", "How much the other data say"),
            _how("The model's correlation with this run's results: 1 is alike, and 0 unrelated."),
            table(["data", "likeness"], rows),
        ]
    if panels := measured.progress_panels(history)[: _MOST_OUTCOMES + 1]:
        parts += [tag("h2", "Progress"), pictures(panels, _WIDE)]
    if panels := measured.front_panels(history):
        parts += [
            tag("h2", "The front"),
            _how("No other experiment beats these in every objective."),
        ]
        parts += [pictures(panels, _WIDE) if len(panels) == 1 else pictures(panels)]
        parts += _front_table(result)
    for outcome in range(min(len(run.goals.names), _MOST_OUTCOMES) if insight.is_ready else 0):
        parts += _model(history, insight, outcome)
    parts += [*_failures(history), tag("h2", "Experiments"), *listing(run, history)]
    return markup.document(title, [*parts, *_appendix(run, history)])


def is_report(path: Path) -> bool:
    """Whether `page` has written the file, in this release or an earlier one."""
    with path.open("rb") as stream:
        start = stream.read(400).decode(errors="replace")
    has_mark = markup.GENERATOR in start or "<title>EvoGO run " in start
    return start.startswith(markup.OPENING) and has_mark


def _overview(run: Run, result: Result) -> str:
    best = f"{'highest' if run.maximize else 'lowest'} {run.goals.names[0]} measured"
    numbers: dict[str, object] = {best: result.fun if result.success else "none yet"}
    if "hypervolume" in result:
        numbers = {"on the front": len(result.front), "hypervolume": result.hypervolume}
    numbers |= {"experiments": f"{result.nfev:,}", "rounds": f"{result.nit:,}"}
    found = collections.Counter(statuses(run, np.arange(len(run.archive))).tolist())
    return markup.counts(numbers | {k: f"{n:,}" for k, n in sorted(found.items()) if k != "done"})


def _recommendation(result: Result, insight: Insight) -> Iterator[str]:
    yield tag("h2", "Recommendation")
    goals, space, best = insight.goals, insight.space, insight.recommendation
    if panels := answers.design_panels(result.history):
        yield _how("The best design depends on the context. Any other context is in its middle.")
        yield pictures(panels)
        return
    kind = "most balanced" if len(goals.signs) > 1 else "best"
    points = (
        {} if result.x is None else {f"{kind if result.success else 'nearest'} measured": result.x}
    )
    if best is None:
        lacking = f"A model needs {LEAST_VALUES} values of each outcome."
        yield tag("p", f"None yet. {'' if result.success else result.message} {lacking}", "caution")
    else:
        is_best_measured = result.x is not None and np.array_equal(best.x, result.x)
        points = {"recommended": best.x} | ({} if is_best_measured else points)
        by_name = (v if goals.named else {goals.names[0]: v} for v in (best.value, best.interval))
        values, intervals = by_name
        yield markup.counts(
            {f"expected {n}": estimate_text(values[n], *intervals[n]) for n in values}
        )
        balance = ", with all objectives counting alike" * (len(goals.signs) > 1)
        yield _how(
            f"This is the model's cautious best{balance}. In brackets is the 90% interval of its "
            f"true value. It has {'been' if best.evaluated else 'not yet been'} measured."
        )
        if goals.limits or best.probability < 1:
            text = f"Its chance to succeed and meet every limit is about {best.probability:.0%}."
            yield tag("p", text, "how" if best.feasible else "caution")
        if best.suspects:
            text = f"Suspect readings, by their ids: {', '.join(map(str, best.suspects))}."
            yield tag("p", f"{text} Check them, above all if one is the best measured.", "caution")
        if not insight.knows_region:
            yield tag("p", "Check it against the constraint that is a function.", "caution")
    columns = [point.values() if space.named else point.tolist() for point in points.values()]
    if columns:
        yield table(["variable", *points], map(row, zip(space.names, *columns, strict=True)))


def _outlook(run: Run) -> Iterator[str]:
    """Of the pending points or the next batch, where the file has all that those need."""
    with contextlib.suppress(RuntimeError, ValueError):
        if CUSTOM not in run.config.describe().values() and not run.region.lacks_functions:
            found, is_pending = Proposer(run).outlook(0.0), len(run.archive.pending_ids())
            batch = "the pending batch" if is_pending else "another batch"
            yield tag("p", outlook_text(found, 0.0, run.goals.names[0], batch))


def _front_table(result: Result) -> Iterator[str]:
    history, standing = result.history, result.history.conditions
    best = thinned(standing.front, _MOST_FRONT_ROWS)
    if len(best):
        settings = list(history.space.to_columns(history.rows[best]).items())[:12]
        shown = [
            ("id", history.ids[best]),
            *zip(standing.goals.names, standing.outcomes[best].T, strict=True),
        ]
        names, columns = zip(*shown, *settings, strict=True)
        yield table(names, map(row, zip(*columns, strict=True)), sortable=True)


def _model(history: History, insight: Insight, outcome: int) -> Iterator[str]:
    check, is_first = insight.validation(outcome), outcome == 0
    yield tag("h2", f"What determines {insight.goals.names[outcome]}")
    if check is not None:
        yield tag(
            "p",
            f"Each of {len(check.ids):,} measurements was predicted from the others. The rank "
            f"correlation is {check.rank_correlation:.2f}, and {check.coverage:.0%} lie within "
            "their 90% intervals.",
        )
        if check.rank_correlation < _WEAK:
            yield tag("p", "The model explains little yet. Take its pictures as hints.", "caution")
        if odd := listed(sorted(check.ids[check.is_surprising].tolist()), 10):
            text = f"Far from what the others predict, and worth a second look: id {odd}."
            yield tag("p", text, "caution")
    panels = modelled.importance_panels(history, outcome)
    yield pictures(panels + modelled.validation_panels(history, outcome), _WIDE)
    yield is_first * _how(
        "A variable's share is how much the value changes when it is drawn anew, over the whole "
        "space, with a 90% interval. The length scales were fitted with no row left out."
    )
    yield tag("h3", "One variable at a time")
    yield is_first * _how(
        "The estimate and its 90% interval, with the other variables as recommended (star). Grey "
        "dots are measurements at any settings."
        + " A dotted line breaks a constraint."
        * bool(history.constraints)
    )
    is_in_full = outcome < _MOST_IN_FULL
    yield pictures(modelled.slice_panels(history, outcome)[: None if is_in_full else 3])
    if is_in_full and (panels := modelled.contour_panels(history, outcome)):
        yield tag("h3", "The two that matter most")
        yield pictures(panels, (4.8, 4.2))


def _failures(history: History) -> Iterator[str]:
    if history.reasons:
        commonest = collections.Counter(history.reasons.values()).most_common(_MOST_REASONS)
        yield tag("h2", "Why experiments failed")
        yield table(["times", "reason"], (row([count, reason]) for reason, count in commonest))


def _appendix(run: Run, history: History) -> Iterator[str]:
    ranges = (
        row([name, repr(variable), _role(run, name)])
        for name, variable in run.space.variables.items()
    )
    settings = {name: given for name, given in run.goals.describe().items() if given}
    settings |= {"constraints": run.region.described} if run.region.described else {}
    settings |= {"preset": run.config.preset, "population_size": run.population_size}
    settings |= {"seed": run.seed, **run.config.describe()}
    tables = (
        table(["variable", "range", "role"], ranges),
        table(["setting", "value"], map(row, settings.items())),
    )
    yield folded("The space and the settings", tables)
    if history.traces:
        plots = {
            "What was predicted for each batch": training.predictions,
            "The loss terms": training.losses,
            "Where γ moved its inputs": training.arrows,
        }
        parts = (
            tag("h3", text) + markup.image(plot(history), text, "png")
            for text, plot in plots.items()
        )
        yield folded("How the search ran", parts)


def _role(run: Run, name: str) -> str:
    stated = vars(run.space.variables[name]) | {
        "context": run.space.column(name) in run.space.contexts
    }
    words = {
        "context": "a context",
        "descriptors": "described",
        "when": "when {}",
        "tolerance": "± {}",
    }
    return ", ".join(text.format(stated[key]) for key, text in words.items() if stated.get(key))


def _how(text: str) -> str:
    return tag("p", text, "how")
