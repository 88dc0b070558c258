"""`evogo experiment`: the paper's experiments."""

import argparse
import os
from pathlib import Path
from typing import Any

from evogo_keras.cli import options


def add_commands(commands: Any) -> None:
    parser = commands.add_parser("experiment", help="reproduce an experiment of the paper")
    parser.set_defaults(handle=handle)
    parser.add_argument("names", nargs="*", metavar="NAME", help="or all; with none, list them")
    parser.add_argument(
        "--scale",
        choices=["smoke", "demo", "laptop", "paper"],
        default="laptop",
        help="default: laptop",
    )
    parser.add_argument(
        "--out", type=Path, default=Path("results"), metavar="DIR", help="default: results"
    )
    parser.add_argument("--dry-run", action="store_true", help="list the runs, with their time")
    parser.add_argument("--tasks", nargs="+", default=(), metavar="NAME", help="only these")
    parser.add_argument("--methods", nargs="+", default=(), metavar="NAME", help="only these")
    parser.add_argument("--seeds", type=int, metavar="N", help="in place of the scale's number")
    parser.add_argument(
        "--pack", action="store_true", help="only move the stored runs into one file"
    )
    parser.add_argument("--tables", type=Path, metavar="DIR", help="the folder of the lab tables")
    options.add_parallelism(parser)
    options.add_backend(parser)


def handle(arguments: argparse.Namespace) -> int:
    from evogo_keras.experiments import outputs, runner, scales
    from evogo_keras.experiments.catalogue import EXPERIMENTS, select
    from evogo_keras.experiments.records import Store
    from evogo_keras.experiments.results import Results
    from evogo_keras.experiments.tables import duration
    from evogo_keras.problems.campaigns import TABLES_VARIABLE

    if arguments.tables:  # worker processes inherit it
        os.environ[TABLES_VARIABLE] = str(arguments.tables.resolve())
    store = Store(arguments.out / "runs")
    if arguments.pack:
        print(f"{store.pack():,} runs are in {store.archive}.")
        return 0
    if not arguments.names:
        print("\n".join(f"{name:22} {e.reproduces}" for name, e in EXPERIMENTS.items()))
        return 0
    choice = arguments.scale, arguments.tasks, arguments.methods, arguments.seeds
    plans = [scales.plan(experiment, *choice) for experiment in select(arguments.names)]
    runs = [run for plan in plans for run in plan.runs]

    todo = runner.missing(runs, store)
    for run in todo if arguments.dry_run else ():
        print(
            f"{run.task.title:32} {run.method.name:26} seed {run.seed:<3} {duration(run.seconds)}"
        )
    total = duration(sum(run.seconds for run in todo))
    print(f"{len(todo):,} runs to do, estimated at {total} on one core.", flush=True)
    if arguments.dry_run:
        return 0

    with options.executor(arguments.scheduler) as client:
        runner.complete(todo, store, arguments.workers, client)
    failed = 0
    for plan in plans:
        results = Results(plan, store)
        failures = sum(cell.count("failed") for cell in results.cells)
        page = outputs.write(results, arguments.out / plan.experiment.name)
        print(f"Wrote {page}" + (f", where {failures} runs have failed." if failures else ""))
        failed += failures
    return int(failed > 0)
