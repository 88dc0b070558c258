"""`evogo draft`, `tell`, `ask` and `report`: a run that is driven through spreadsheets."""

import argparse
import functools
import math
import sys
from pathlib import Path
from typing import Any

from evogo_keras.cli import advice, options, streams, summary
from evogo_keras.optimizer import EvoGO
from evogo_keras.run import checkpoint
from evogo_keras.run.files import replacing
from evogo_keras.space.goals import ARGUMENTS, Goals
from evogo_keras.tables import targets, writing
from evogo_keras.tables.draft import draft as drafted
from evogo_keras.tables.findings import TableError
from evogo_keras.tables.results import tell_table
from evogo_keras.tables.rounding import round_pending


def add_commands(commands: options.Commands) -> None:
    drafting = commands.add_parser("draft", help="write a space file from earlier experiments")
    drafting.set_defaults(handle=draft)
    options.add_table(drafting)
    for goal in ("maximize", "minimize"):
        drafting.add_argument(
            f"--{goal}",
            dest="goals",
            action="append",
            type=functools.partial(lambda goal, column: (column, goal), goal[:3]),
            metavar="COLUMN",
            help="a column of results; repeat it for several",
        )
    options.add_output(drafting, "default: print it")

    telling = options.add_run_command(commands, tell, "record a batch, or earlier experiments")
    options.add_table(telling)
    telling.add_argument(
        "--value-column",
        action="append",
        default=[],
        metavar="[OUTCOME=]COLUMN",
        help="where the results are; default: detect",
    )
    telling.add_argument(
        "--skip-invalid", action="store_true", help="leave out rows with bad cells"
    )
    telling.add_argument(
        "--correct", action="store_true", help="replace values and settings that were told before"
    )
    telling.add_argument("--source", metavar="NAME", help="the rows are another campaign's")
    options.add_run_definition(telling)

    asking = options.add_run_command(commands, ask, "write the next batch as a table")
    which = asking.add_mutually_exclusive_group()
    which.add_argument("-n", type=int, help="how many points; default: a population")
    which.add_argument("--pending", action="store_true", help="write the unanswered points again")
    which.add_argument("--cost", type=float, help="with a fidelity, what the batch may cost")
    options.add_pairs(asking, "--given", "VALUE", "hold a variable; repeat a name for each point")
    options.add_pairs(asking, "--shared", "K", "the batch has at most K values of a variable")
    asking.add_argument("--gain", type=float, help="tell the chance of gaining so much; default: 0")
    options.add_output(asking, "CSV, TSV or xlsx; default: print CSV")
    options.add_backend(asking)
    options.add_run_definition(asking)

    reporting = options.add_run_command(commands, report, "write what is known as one HTML page")
    options.add_output(reporting, "default: report.html", Path("report.html"))


def draft(arguments: argparse.Namespace) -> int:
    if not arguments.goals:
        raise ValueError("Name the column of results, with --maximize or --minimize.")
    if arguments.output:
        targets.check_target(arguments.output, targets.SPACE)
    text, remarks = drafted(arguments.table, dict(arguments.goals), options.dialect(arguments))
    if arguments.output:
        with replacing(arguments.output) as new:
            new.write_text(text, encoding="utf-8")
        remarks.append(f"Wrote {arguments.output}. Check its variables, and widen their ranges.")
    else:
        streams.utf8_stdout().write(text)
    for remark in remarks:
        print(remark, file=sys.stdout if arguments.output else sys.stderr)
    return 0


def tell(arguments: argparse.Namespace) -> int:
    definition = _definition(arguments)
    is_new = not arguments.run.exists()  # a table that cannot be read starts no run
    with EvoGO(**definition, checkpoint=None if is_new else arguments.run) as optimizer:
        try:
            told = tell_table(
                optimizer.run,
                arguments.table,
                arguments.encoding,
                arguments.decimal,
                sheet=arguments.sheet,
                value_columns=arguments.value_column,
                skip_invalid=arguments.skip_invalid,
                correct=arguments.correct,
                source=arguments.source,
            )
        except TableError as error:
            if is_new and "`evogo change`" in str(error):
                raise TableError(f"{error} Until the run exists, edit {arguments.space}.") from None
            raise
        optimizer.sync()
    if is_new:
        optimizer.save(arguments.run)
    print(*told.remarks, summary.told(told), *summary.best(optimizer.result()), sep="\n")
    return 0


def ask(arguments: argparse.Namespace) -> int:
    definition, output = _definition(arguments), arguments.output
    if output:
        targets.check_target(output, targets.TABLE)
        if output.resolve() == arguments.run.resolve():
            raise ValueError("The batch would overwrite the run. Give -o another name.")
    if arguments.n is not None and arguments.n > 0:
        definition.setdefault("population_size", max(arguments.n, 2))
    elif (space := definition["bounds"]).fidelity is not None and 0 < (
        arguments.cost or 0
    ) < math.inf:
        bought = arguments.cost / space.full_cost
        definition.setdefault("population_size", max(round(bought), 2))
    given = options.pairs("--given", arguments.given, definition["bounds"])
    shared = options.pairs("--shared", arguments.shared, definition["bounds"])
    if arguments.pending and (given or shared):
        raise ValueError("--given and --shared are for a new batch. Leave --pending out.")
    if not 0 <= (arguments.gain or 0) < math.inf:
        raise ValueError(f"--gain must be a number of at least 0, not {arguments.gain}.")
    with EvoGO(**definition, checkpoint=arguments.run) as optimizer:
        run, ids = optimizer.run, optimizer.run.archive.pending_ids()
        if not arguments.pending:
            if count := len(run.archive.teaching_ids()):
                print(f"Learning from {count:,} results...", file=sys.stderr)
            points = optimizer.ask(arguments.n, given=given, shared=shared, cost=arguments.cost)
            ids = run.archive.pending_ids()[-len(points) :]
            round_pending(run, ids, given, shared)
            optimizer.sync()
        try:
            advice.write_table(output, writing.batch_lines(run, ids))
        except (OSError, ValueError) as error:
            raise ValueError(f"{error} The run has the batch: ask with --pending.") from None
        if not arguments.pending or arguments.gain is not None:
            advice.show_outlook(optimizer, arguments.gain)
    return 0


def report(arguments: argparse.Namespace) -> int:
    import matplotlib

    matplotlib.use("agg")
    from evogo_keras.report.page import is_report, page

    run = checkpoint.read(arguments.run)
    targets.check_target(arguments.output, targets.PAGE, is_report)
    text = page(run, f"EvoGO run {arguments.run.name}")
    with replacing(arguments.output) as new:
        new.write_text(text, encoding="utf-8")
    print(f"Wrote {arguments.output}")
    return 0


def _definition(arguments: argparse.Namespace) -> dict[str, Any]:
    definition = options.run_definition(arguments, arguments.run)
    if "bounds" not in definition:
        raise ValueError(f"There is no run at {arguments.run}. Start one with --space space.toml.")
    space, stated = definition["bounds"], {name: definition.get(name) for name in ARGUMENTS}
    writing.check_names(space, Goals.of(False, **stated, space=space).told)
    return definition
