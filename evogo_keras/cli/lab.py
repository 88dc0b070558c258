"""`evogo ask`, `tell` and `report`: a run that is driven through spreadsheets."""

import argparse
import io
import sys
from pathlib import Path
from typing import Any

from evogo_keras.cli import options, summary
from evogo_keras.optimizer import EvoGO
from evogo_keras.run import checkpoint
from evogo_keras.space import Space
from evogo_keras.space.goals import Goals
from evogo_keras.tables import writing
from evogo_keras.tables.results import tell_table


def add_commands(commands: Any) -> None:
    asking = commands.add_parser("ask", help="write the next batch as a table")
    telling = commands.add_parser("tell", help="record a filled-in batch, or earlier experiments")
    reporting = commands.add_parser("report", help="write a run's plots as one HTML page")
    for parser, handle in ((asking, ask), (telling, tell), (reporting, report)):
        parser.set_defaults(handle=handle)
        parser.add_argument("run", type=Path, metavar="RUN", help="the saved run, as run.evogo")

    which = asking.add_mutually_exclusive_group()
    which.add_argument("-n", type=int, help="how many points; default: a population")
    which.add_argument("--pending", action="store_true", help="write the unanswered points again")
    asking.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help="CSV, TSV or xlsx; default: print CSV"
    )
    options.add_backend(asking)
    options.add_run_definition(asking)

    telling.add_argument("table", type=Path, metavar="TABLE", help="a CSV, TSV or xlsx file")
    telling.add_argument(
        "--decimal", choices=".,", metavar="MARK", help="'.' or ','; default: detect"
    )
    telling.add_argument("--encoding", help="such as cp1252; default: detect")
    options.add_run_definition(telling)

    reporting.add_argument(
        "-o", "--output", type=Path, default=Path("report.html"), metavar="FILE", help="the page"
    )


def ask(arguments: argparse.Namespace) -> int:
    definition, output = _definition(arguments), arguments.output
    if output and (output.exists() or not output.parent.is_dir()):
        raise ValueError(f"Cannot create {output}: it may hold results, or its folder is missing.")
    if arguments.n is not None and arguments.n > 0:
        definition.setdefault("population_size", max(arguments.n, 2))
    with EvoGO(**definition, checkpoint=arguments.run) as optimizer:
        archive, first = optimizer.run.archive, len(optimizer.run.archive)
        if not arguments.pending:
            if archive.arrivals:
                print(f"Learning from {len(archive.arrivals):,} results...", file=sys.stderr)
            optimizer.ask(arguments.n)
    ids = archive.pending_ids()
    ids = ids if arguments.pending else ids[ids >= first]
    if output:
        writing.write_file(output, optimizer.run, ids)
    else:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")
        writing.write_csv(sys.stdout, optimizer.run, ids)
    return 0


def tell(arguments: argparse.Namespace) -> int:
    definition = _definition(arguments)
    is_new = not arguments.run.exists()  # a table that cannot be read starts no run
    with EvoGO(**definition, checkpoint=None if is_new else arguments.run) as optimizer:
        told = tell_table(optimizer.run, arguments.table, arguments.encoding, arguments.decimal)
        optimizer.sync()
    if is_new:
        checkpoint.create(arguments.run, optimizer.run)
    print(
        f"Recorded {told.recorded:,} values, {told.failed:,} of them failures. "
        f"{told.known:,} rows were known already, and {told.empty:,} have no value yet."
    )
    result = optimizer.result()
    if "hypervolume" in result and result.success:
        print(summary.front(result))
    elif result.x is not None:
        best = "Best" if result.success else "Nothing is feasible yet. Nearest"
        print(f"{best} of {result.nfev:,}: {summary.values(result)} at {result.x}")
    return 0


def report(arguments: argparse.Namespace) -> int:
    import matplotlib

    matplotlib.use("agg")
    from evogo_keras.report.page import page

    if arguments.output.resolve() == arguments.run.resolve():
        raise ValueError("The report would overwrite the run. Give -o another name.")
    content = page(checkpoint.read(arguments.run), f"EvoGO run {arguments.run.name}")
    arguments.output.write_text(content, encoding="utf-8")
    print(f"Wrote {arguments.output}")
    return 0


def _definition(arguments: argparse.Namespace) -> dict[str, Any]:
    definition = options.run_definition(arguments, arguments.run)
    if "bounds" not in definition:
        raise ValueError(f"There is no run at {arguments.run}. Start one with --space space.toml.")
    goals = Goals.of(False, definition.get("objectives"), definition.get("outcome_constraints"))
    writing.check_names(Space.of(definition["bounds"]), goals.names)
    return definition
