"""`evogo predict` and `recommend`, and the outlook after `ask`: what a run's model thinks."""

import argparse
import json
import sys
from pathlib import Path

import numpy as np

from evogo_keras.cli import options, streams, summary
from evogo_keras.optimizer import EvoGO
from evogo_keras.run.evidence import LEAST_VALUES, Evidence
from evogo_keras.space.goals import VALUE
from evogo_keras.tables import targets, writing
from evogo_keras.tables.ideas import read_ideas
from evogo_keras.tables.text import listed


def add_commands(commands: options.Commands) -> None:
    predicting = options.add_run_command(
        commands, predict, "add the model's predictions to a table"
    )
    options.add_table(predicting)
    options.add_output(predicting, "CSV, TSV or xlsx; default: print CSV")
    options.add_backend(predicting)

    parser = options.add_run_command(commands, recommend, "give the best point by the model")
    options.add_pairs(parser, "--given", "VALUE", "hold a variable; each context needs one")
    options.add_pairs(parser, "--prefer", "WEIGHT", "of an objective; default: all alike")
    parser.add_argument(
        "--confidence", type=float, default=0.9, help="that it meets the limits; default: 0.9"
    )
    parser.add_argument("--json", action="store_true", help="print it as JSON")
    options.add_backend(parser)


def predict(arguments: argparse.Namespace) -> int:
    if arguments.output:
        targets.check_target(arguments.output, targets.TABLE)
    run = (optimizer := _with_model(arguments.run)).run
    rows, columns = read_ideas(run, arguments.table, options.dialect(arguments))
    prediction = optimizer.predict(run.space.to_points(rows))
    means, stds = (part if run.goals.named else {VALUE: part} for part in prediction)
    for name in means:
        labels = run.goals.curves[name].elements(name) if name in run.goals.curves else [name]
        both = np.stack([means[name], stds[name]]).reshape(2, len(rows), -1)
        cells = np.ma.masked_invalid(both.transpose(2, 0, 1)).tolist()
        for label, (mean, std) in zip(labels, cells, strict=True):
            columns |= {f"{label}_mean": mean, f"{label}_std": std}
    write_table(arguments.output, [list(columns), *zip(*columns.values(), strict=True)])
    return 0


def recommend(arguments: argparse.Namespace) -> int:
    from evogo_keras.search.advice import estimate_text

    run = (optimizer := _with_model(arguments.run)).run
    given = options.pairs("--given", arguments.given, run.space)
    for name in (run.space.names[c] for c in run.space.contexts if run.space.names[c] not in given):
        raise ValueError(f"The best design depends on the context. Add --given '{name}=...'.")
    preference = options.pairs("--prefer", arguments.prefer, run.space) or None
    try:
        advice = optimizer.recommend(preference, given=given, confidence=arguments.confidence)
    except RuntimeError as error:
        raise ValueError(error) from None
    if arguments.json:
        print(json.dumps(summary.finite(vars(advice))))
        return 0
    print(f"Recommended, and {'already' if advice.evaluated else 'not yet'} measured:")
    print(*summary.point(advice.x), "Expected there, with 90 % intervals:", sep="\n")
    values, ends = (v if run.goals.named else {VALUE: v} for v in (advice.value, advice.interval))
    for name in (name for name in run.goals.names if name in values):
        print(f"  {name} = {estimate_text(values[name], *ends[name])}")
    if run.goals.limits or advice.probability < 1:
        caution = "" if advice.feasible else " No point reaches the confidence asked for."
        chance = f"about {advice.probability:.0%}"
        print(f"The chance that it meets every limit, and does not fail, is {chance}.{caution}")
    _show_suspects(advice.suspects)
    return 0


def show_outlook(optimizer: EvoGO, gain: float | None) -> None:
    """Of the pending points, where the run has one."""
    run = optimizer.run
    has_model = getattr(run.config, "has_pool", False) and Evidence.of(run).is_enough
    if has_model and len(run.goals.signs) == 1 and not run.space.contexts:
        from evogo_keras.search.outlook import outlook_text

        try:
            text = outlook_text(optimizer.outlook(gain or 0.0), gain or 0.0, run.goals.names[0])
        except RuntimeError as error:  # the batch stands without it
            text = f"There is no outlook. {error}"
        print(text, file=sys.stderr)
    elif gain is not None:
        needs = f"one objective, no context, the default preset and {LEAST_VALUES} results"
        print(f"There is no outlook, which needs {needs}.", file=sys.stderr)
    _show_suspects(optimizer.suspects() if has_model else [])


def write_table(output: Path | None, lines: writing.Lines) -> None:
    if output:
        targets.check_target(output, targets.TABLE)  # again, since the models take a while
        writing.write_file(output, lines)
    else:
        writing.write_csv(streams.utf8_stdout(), lines)


def _show_suspects(ids: list[int]) -> None:
    if ids:
        remedy = "Check them; `evogo tell --correct` replaces a value."
        print(f"Suspect readings, by their ids: {listed(ids)}. {remedy}", file=sys.stderr)


def _with_model(path: Path) -> EvoGO:
    optimizer = EvoGO.load(path)
    if not Evidence.of(optimizer.run).is_enough:
        raise ValueError(f"There is no model yet. Tell {LEAST_VALUES} values of each outcome.")
    return optimizer
