"""An experiment's tables, as DataFrames of text."""

from collections.abc import Callable
from statistics import fmean
from typing import cast

import numpy as np
import pandas as pd
from scipy import stats

from evogo_keras.experiments import published
from evogo_keras.experiments.records import Record
from evogo_keras.experiments.results import Cell, Results, paired_costs, rank_sum_tests, sign_tests
from evogo_keras.problems.functions import NumericalFunction

SIGNIFICANCE = 0.05
_LARGEST = 1e100  # stands for the regret of a run with no feasible point, so that it has quartiles
_SMALLEST = 1e-8  # lower errors count as equal in a ratio
_FEWEST_PAIRS = 6  # with fewer, not even a clean sweep is significant
_SMALL_FACTOR = 2


def quartiles(results: Results) -> pd.DataFrame:
    """Median [quartiles] of the best value or reward; n is the number of seeds.

    A method marked + or − is better or worse than the first by a rank-sum test at 5 %,
    on the seeds that both have, Holm-corrected within the task. Beside a method with fewer seeds
    stands the first method's median on those.
    """
    marks = {}
    for row in results.rows:
        for cell, p_value in zip(row, rank_sum_tests(row), strict=True):
            if p_value < SIGNIFICANCE:
                marks[id(cell)] = " +" if cell.lead_over(row[0]) > 0 else " −"

    def text(cell: Cell) -> str:
        low, median, high = np.percentile(cell.sign * cell.costs, [25, 50, 75])
        spread = f" [{low:.3g}, {high:.3g}]" if len(cell.costs) > 1 else ""
        return f"{median:.4g}{spread}{marks.get(id(cell), '')}"

    return _grid(results, text, compare=True)


def means(results: Results) -> pd.DataFrame:
    """Mean (standard deviation) of the best value, and the paper's own at its full size."""

    def text(cell: Cell) -> str:
        values = cell.sign * cell.costs
        return f"{values.mean():.4g}" + (f" ({values.std(ddof=1):.3g})" if len(values) > 1 else "")

    table = _grid(results, text)
    for label, row in published.MEANS.get(results.experiment.name, {}).items():
        pairs = (row[task.problem] for task in results.experiment.tasks)
        table[f"{label}, published"] = [f"{mean:.4g} ({spread:.3g})" for mean, spread in pairs]
    return table


def regrets(results: Results) -> pd.DataFrame:
    """The mean distance from the best after the last batch, ± its standard error."""

    def text(cell: Cell) -> str:
        if not (finished := [r.last("cost") for r in cell.usable if r.status == "finished"]):
            return "too slow"
        if lost := np.isinf(finished).sum():
            return f"nothing feasible in {lost}"
        error = f" ± {stats.sem(finished):.2g}" if len(finished) > 1 else ""
        return f"{np.mean(finished):.3g}{error}"

    return _grid(results, text, compare=True)


def notes(results: Results) -> pd.DataFrame:
    """The mean over the seeds of what each run has noted besides its score."""
    means = {
        f"{cell.task.title}: {cell.method.label}": pd.DataFrame(r.notes for r in cell.usable).mean()
        for cell in results.cells
    }
    return pd.DataFrame(means).T.dropna(how="all").map("{:.3g}".format).replace("nan", "–")


def generations(results: Results) -> pd.DataFrame:
    """The batches that a run took, from fewest to most."""

    def text(cell: Cell) -> str:
        counts = sorted(int(record.last("batches")) for record in cell.usable)
        return f"{counts[0]}" if counts[0] == counts[-1] else f"{counts[0]} to {counts[-1]}"

    return _grid(results, text)


def runtime(results: Results) -> pd.DataFrame:
    """The mean time of a run, without its evaluations."""

    def text(cell: Cell) -> str:
        if cell.task.is_campaign and not cell.count("finished"):  # it was ended early
            return "too slow"
        return duration(fmean(record.optimizer_seconds for record in cell.usable))

    return _grid(results, text)


def throughput(results: Results) -> pd.DataFrame:
    """The best reward divided by the run's wall time in seconds; the median over seeds."""

    def rate(record: Record) -> float:
        return -record.last("cost") / record.last("seconds")

    return _grid(results, lambda cell: f"{np.median([rate(r) for r in cell.usable]):.3g}")


def wins(results: Results) -> pd.DataFrame:
    """On how many tasks the first method is no worse than each other, on the seeds they share."""
    pairs: dict[str, dict[str, list[tuple[Cell, Cell]]]] = {}
    for first, *others in results.rows:
        by_method = pairs.setdefault(f"{first.task.dim} dimensions", {})
        for cell in others:
            by_method.setdefault(cell.method.label, []).append((first, cell))

    def text(group: list[tuple[Cell, Cell]]) -> str:
        compared = [(a, b) for a, b in group if a.beside(b).usable]
        if not compared:
            _, cell = group[0]
            return results.plan.absence(cell.task, cell.method)
        won = sum(a.lead_over(b) >= 0 for a, b in compared)
        capped = sum(a.count("capped") + b.count("capped") > 0 for a, b in compared)
        return f"{won} of {len(compared)}" + (f" ({capped} capped)" if capped else "")

    texts = {dim: {m: text(group) for m, group in row.items()} for dim, row in pairs.items()}
    return pd.DataFrame.from_dict(texts, orient="index")


def pooled(results: Results) -> pd.DataFrame:
    """Each method's runs against the first's on the same instance, pooled over the tasks.

    p is from a two-sided sign test, Holm-corrected over the methods. Capped runs are left out.
    """
    pairs = paired_costs(results.rows)
    signs = {label: (p[:, 0] > p[:, 1]) * 1 - (p[:, 0] < p[:, 1]) for label, p in pairs.items()}
    counts = {label: (np.sum(s < 0), np.sum(s == 0), np.sum(s > 0)) for label, s in signs.items()}
    table = pd.DataFrame.from_dict(counts, "index", columns=["better", "tied", "worse"])
    return table.assign(p=[f"{p_value:.2g}" for p_value in sign_tests(list(signs.values()))])


def effects(results: Results) -> pd.DataFrame:
    """Each method's error over the first's on the same instance, as a geometric mean.

    The 95 % interval is Student's, on the logarithms. A method is better or worse if it excludes 1,
    and else level if it lies within a factor of two. Rewards and capped runs are left out.
    """
    functions, lines = [row for row in results.rows if not row[0].task.is_reward], {}
    for label, pairs in paired_costs(functions).items():
        logs = np.subtract(*np.log(pairs.clip(_SMALLEST)).T)
        interval, finding = "too few pairs", "inconclusive"
        if len(logs) >= _FEWEST_PAIRS:
            margin = stats.t.isf(SIGNIFICANCE / 2, len(logs) - 1) * stats.sem(logs)
            low, high = np.exp([logs.mean() - margin, logs.mean() + margin])
            interval = f"{_rounded(low)} to {_rounded(high)}"
            if low > 1 or high < 1:
                finding = "worse" if low > 1 else "better"
            elif max(high, 1 / low) < _SMALL_FACTOR:
                finding = "level"
        better = f"{np.sum(logs < 0)} of {len(logs)}"
        lines[label] = _rounded(np.exp(logs.mean())), interval, better, finding
    return pd.DataFrame.from_dict(lines, "index", columns=["ratio", "interval", "better in", "is"])


def moves(results: Results) -> pd.DataFrame:
    """The generations in which γ's outputs are nearer to the optimum than its inputs.

    A distance is the median over the points, in the unit box. p is from a two-sided sign test,
    Holm-corrected over the methods.
    """
    rows, signs = {}, []
    for cell in (cell for cell in results.cells if cell.usable):
        record = cell.usable[0]
        optimum = cast(NumericalFunction, cell.task.build(record.definition["seed"])).optimum
        offsets = (np.array(move) - optimum for move in record.notes["arrows"])
        before, after = np.transpose([np.median(np.linalg.norm(o, axis=2), 1) for o in offsets])
        signs.append(np.sign(after - before))
        counts = np.sum(after < before), np.sum(after == before), np.sum(after > before)
        rows[cell.method.label] = *counts, f"{before[0]:.2g}", f"{after[-1]:.2g}"
    columns = ["nearer", "tied", "farther", "first distance", "last distance"]
    table = pd.DataFrame.from_dict(rows, "index", columns=columns)
    return table.assign(p=[f"{p_value:.2g}" for p_value in sign_tests(signs)])


def parameters(results: Results) -> pd.DataFrame:
    """Each generator's parameters. The paper's standard column counts four of its five layers."""
    from evogo_keras.models import Generator

    def row(dim: int) -> dict[str, str]:
        names = ("standard", "wide", "deep")
        ours = {name: f"{Generator(dim, name).count_params():,}" for name in names}
        theirs = zip(names, published.PARAMETERS[dim], strict=True)
        return ours | {f"{name}, published": count for name, count in theirs}

    return pd.DataFrame({f"{dim} dimensions": row(dim) for dim in published.PARAMETERS}).T


def summary(results: Results) -> pd.DataFrame:
    """The same in numbers, with a row for each task and method."""
    lines = []
    for row in results.rows:
        for cell, p_value in zip(row, rank_sum_tests(row), strict=True):
            values = pd.Series(cell.sign * cell.costs, dtype=float).clip(upper=_LARGEST)
            lines.append(
                {"task": cell.task.title, "method": cell.method.label}
                | {status: cell.count(status) for status in ("finished", "capped", "failed")}
                | {"median": values.median(), "mean": values.mean(), "std": values.std()}
                | {"q1": values.quantile(0.25), "q3": values.quantile(0.75), "p_holm": p_value}
                | {"scale": results.plan.scale}
            )
    return pd.DataFrame(lines)


def coverage(experiments: list[Results]) -> pd.DataFrame:
    """The runs that each experiment's plan has, and how many of them are stored."""
    counts = {
        results.experiment.name: (sum(len(c.usable) for c in results.cells), len(results.plan.runs))
        for results in experiments
    }
    return pd.DataFrame(counts, ["recorded runs", "runs at this scale"]).T


def environments(experiments: list[Results]) -> pd.DataFrame:
    """Every value that the records give for the hardware and for each package's version."""
    records = (r for results in experiments for cell in results.cells for r in cell.usable)
    found = pd.DataFrame([r.environment | r.environment["versions"] for r in records], dtype=object)
    values = {name: set(map(str, found[name].dropna())) for name in found if name != "versions"}
    return pd.DataFrame({"recorded with": {k: ", ".join(sorted(v)) for k, v in values.items()}})


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.2g} s"
    return f"{seconds / 60:.2g} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def markdown(table: pd.DataFrame) -> str:
    lines = [["", *table.columns], ["---"] * (table.shape[1] + 1), *table.itertuples()]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def _rounded(number: float) -> str:
    return f"{float(f'{number:.2g}'):,g}"


def _grid(results: Results, text: Callable[[Cell], str], compare: bool = False) -> pd.DataFrame:
    """With `compare`, a cell with fewer seeds also gives the first method's value on those."""

    def entry(cell: Cell, first: Cell) -> str:
        notes = [f"n = {len(cell.usable)}"] if cell.usable else []
        same = first.beside(cell)
        if compare and cell.count("finished") and 0 < len(same.usable) < len(first.usable):
            notes.append(f"first method: {same.sign * same.typical:.4g}")
        if capped := [record for record in cell.records if record.status == "capped"]:
            share = 100 * fmean(r.last("evaluations") for r in capped) / cell.task.budget
            notes.append(f"{len(capped)} capped at {duration(min(r.time_cap for r in capped))}")
            notes.append(f"{min(share, 99):.2g} % of the budget")
        if failures := cell.count("failed"):
            notes.append(f"{failures} failed")
        notes += {record.notes["remark"] for record in cell.usable if "remark" in record.notes}
        if not cell.usable:
            return "; ".join(notes) or results.plan.absence(cell.task, cell.method)
        return f"{text(cell)} ({'; '.join(notes)})"

    return pd.DataFrame(
        [[entry(cell, row[0]) for cell in row] for row in results.rows],
        [task.title for task in results.experiment.tasks],
        [method.label for method in results.experiment.methods],
    )
