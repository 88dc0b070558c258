import json
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from helpers import TESTS

from evogo_keras.cli.main import main
from evogo_keras.experiments import methods, notebook, outputs, runner, scales, tables, tasks
from evogo_keras.experiments.catalogue import EXPERIMENTS, Experiment
from evogo_keras.experiments.methods import Method, baseline
from evogo_keras.experiments.records import Store, execute
from evogo_keras.experiments.results import Results, holm
from evogo_keras.experiments.table_display import Table
from evogo_keras.problems.functions import NumericalFunction


def test_every_experiment_at_the_smoke_scale(tmp_path, capsys, monkeypatch):
    # The workers compile some fifty programs, and run each for a moment.
    monkeypatch.setenv("XLA_FLAGS", "--xla_backend_optimization_level=0")
    line = ["experiment", "all", "--scale", "smoke", "--out", str(tmp_path), "--workers", "2"]
    code = main(line)
    assert code == 0, [
        path.read_text() for path in tmp_path.glob("runs/*") if "failed" in path.read_text()
    ]
    for name, experiment in EXPERIMENTS.items():
        summary = pd.read_csv(tmp_path / name / "summary.csv")
        suited = [m for m in experiment.methods if experiment.admits(experiment.tasks[0], m)]
        labels = [m.label for m in suited if m.name not in methods.WITH_TORCH]
        assert summary["method"].tolist() == labels
        assert np.isfinite(summary["median"]).all()
        page = (tmp_path / name / "tables.md").read_text()
        assert "not a result" in page
        assert page.count(".png)") == len(list((tmp_path / name).glob("*.png")))

    record = json.loads(next(tmp_path.glob("runs/ackley-3_evogo*")).read_text())
    assert record["optimizer_seconds"] > record["evaluation_seconds"] >= 0
    assert {"versions", "processor", "backend"} <= set(record["environment"])
    assert record["definition"]["settings"]["train_steps"] == 10
    capsys.readouterr()
    main([*line, "--dry-run"])
    assert capsys.readouterr().out.startswith("0 runs to do")


def small_plan(*methods, seeds=6, **fields):
    experiment = Experiment(
        "test", "", tasks.off_centre(5)[:1], list(methods), seeds=seeds, **fields
    )
    return scales.plan(experiment, "paper")


def test_runs_resume_and_a_cluster_gives_the_same_table(tmp_path, dask_client):
    plan = small_plan(*baseline("cross-entropy", "random", "centre"))
    here, there = Store(tmp_path / "here"), Store(tmp_path / "there")
    runner.complete(plan.runs[:4], here)
    assert len(runner.missing(plan.runs, here)) == 14
    assert tables.quartiles(Results(plan, here)).iloc[0, 1] == "not run"
    runner.complete(plan.runs, here, workers=2)
    runner.complete(plan.runs, there, client=dask_client)
    table = tables.quartiles(Results(plan, here))
    pd.testing.assert_frame_equal(table, tables.quartiles(Results(plan, there)))
    assert table.iloc[0, 1].endswith("− (n = 6)")
    assert tables.wins(Results(plan, here)).iloc[0].tolist() == ["1 of 1", "1 of 1"]


def test_pooling_finds_a_difference_that_no_single_task_can_show(tmp_path):
    compared = baseline("cross-entropy", "random")
    plan = scales.plan(Experiment("test", "", tasks.off_centre(5), compared, seeds=2), "paper")
    store = Store(tmp_path)
    for run in plan.runs:
        store.put(run, execute(run))
    results = Results(plan, store)
    assert not tables.quartiles(results)["Random search"].str.contains("−").any()
    assert tables.pooled(results).loc["Random search"].tolist() == [0, 0, 8, f"{2 / 2**8:.2g}"]


def with_costs(folder, first, other, task=None):
    """The results of two methods whose runs end at these costs, seed by seed."""
    task, compared = task or tasks.functions(3)[0], baseline("cross-entropy", "random")
    plan = scales.plan(Experiment("test", "", [task], compared, seeds=len(first)), "paper")
    store, record = Store(folder), execute(small_plan(*baseline("centre")).runs[0])
    for method, costs in zip(compared, (first, other), strict=True):
        for run, cost in zip(plan.of(task, method), costs, strict=False):
            curve = record.curve | {"cost": [float(cost)]}
            store.put(run, replace(record, definition=run.definition(), curve=curve))
    return Results(plan, store)


@pytest.mark.parametrize(
    ("ratios", "row"),
    [
        ([2, 8] * 3, ["4", "1.8 to 8.9", "0 of 6", "worse"]),
        ([1 / 2, 1 / 8] * 3, ["0.25", "0.11 to 0.55", "6 of 6", "better"]),
        ([1.25, 0.8] * 3, ["1", "0.77 to 1.3", "3 of 6", "level"]),
        ([4, 1 / 4] * 3, ["1", "0.2 to 4.9", "3 of 6", "inconclusive"]),
        ([400] * 5, ["400", "too few pairs", "0 of 5", "inconclusive"]),
    ],
)
def test_an_effect_is_a_ratio_of_errors_with_an_interval(tmp_path, ratios, row):
    first = 10.0 ** np.arange(8)  # instances differ far more than the methods do
    results = with_costs(tmp_path, first, first[: len(ratios)] * ratios)
    assert tables.effects(results).loc["Random search"].tolist() == row


def test_an_effect_leaves_out_rewards_and_takes_solved_runs_as_equal(tmp_path):
    assert tables.effects(with_costs(tmp_path, [-1] * 6, [-2] * 6, *tasks.control("rover"))).empty
    solved = tables.effects(with_costs(tmp_path, [0] * 6, [1e-12] * 6))
    assert solved.iloc[0].tolist() == ["1", "1 to 1", "0 of 6", "level"]


def test_methods_are_compared_on_the_seeds_that_both_have(tmp_path):
    results = with_costs(tmp_path, [21, 22, 23, 24, *[1] * 30], [11, 12, 13, 14])
    assert tables.quartiles(results).iloc[0, 1].endswith("+ (n = 4; first method: 22.5)")
    assert tables.wins(results).iloc[0, 0] == "0 of 1"
    counts = {"ahead": 0, "tied": 0, "behind": 1, "seeds": 4}
    assert notebook.View(results).against("random") == counts


def test_campaigns_are_compared_by_the_means_that_their_tables_show(tmp_path):
    results = with_costs(tmp_path, [0, 0, 9, 0], [1, 1, 1], *tasks.campaigns(5, "branin"))
    assert tables.regrets(results).iloc[0, 1] == "1 ± 0 (n = 3; first method: 3)"
    assert notebook.View(results).against("random")["behind"] == 1


def test_the_table_of_moves_tells_arrows_toward_the_optimum_from_those_away(tmp_path):
    plan, store = scales.plan(EXPERIMENTS["dynamics"], "laptop"), Store(tmp_path)
    for run, radii in zip(plan.runs, ([0.4, 0.3, 0.2, 0.1], [0.1, 0.2, 0.2, 0.3]), strict=True):
        rings = [(run.task.build(run.seed).optimum + r * np.eye(2)).tolist() for r in radii]
        record = execute(replace(run, method=baseline("random")[0]))
        store.put(run, replace(record, notes={"arrows": list(pairwise(rings))}))
    toward, away = tables.moves(Results(plan, store)).to_numpy().tolist()
    assert toward == [3, 0, 0, "0.4", "0.1", "0.5"]
    assert away == [0, 1, 2, "0.1", "0.3", "0.5"]


def test_failed_and_capped_runs_show_as_such_and_are_tried_again(tmp_path):
    plan = small_plan(*baseline("random"), Method("absent", "Absent", "k"), seeds=1, time_cap=1e-9)
    store = Store(tmp_path)
    runner.complete(plan.runs, store)
    capped, failed = tables.quartiles(Results(plan, store)).iloc[0]
    assert capped.endswith("(n = 1; 1 capped at 1e-09 s; 10 % of the budget)")
    assert failed == "1 failed"
    assert runner.missing(plan.runs, store) == plan.runs[1:]
    assert store.lacks(replace(plan.runs[0], time_cap=60))


@pytest.mark.parametrize(("is_race", "status"), [(False, "finished"), (True, "capped")])
def test_a_time_cap_counts_the_simulator_only_in_a_race(is_race, status, monkeypatch):
    clock, costs = [0.0], NumericalFunction.costs

    def slow(*arguments):
        clock[0] += 100
        return costs(*arguments)

    monkeypatch.setattr("evogo_keras.baselines.trial.time.perf_counter", lambda: clock[0])
    monkeypatch.setattr(NumericalFunction, "costs", slow)
    monkeypatch.setattr(tasks.Task, "is_race", is_race)
    run = scales.RunSpec(tasks.functions(3)[0], *baseline("random"), 5, 150)
    assert execute(run).status == status


def test_a_cell_that_the_laptop_scale_leaves_out_gives_its_reason(tmp_path):
    def column(scale):
        plan = scales.plan(EXPERIMENTS["convergence"], scale, ["levy-20", "levy-200"], ["bogp"])
        return tables.quartiles(Results(plan, Store(tmp_path))).iloc[:, 0].tolist()

    assert column("laptop") == ["not run", "too slow, in the paper too"]
    assert column("paper") == ["not run", "not run"]


def test_a_count_of_wins_gives_the_reason_too(tmp_path):
    chosen = ["levy-10", "levy-200"], ["cross-entropy", "random", "turbo-batch"]
    plan, store = scales.plan(EXPERIMENTS["off-centre"], "laptop", *chosen), Store(tmp_path)
    for run in plan.runs:
        if run.task.dim == 10 and run.method.name != "turbo-batch":
            store.put(run, execute(run))
    table = tables.wins(Results(plan, store)).to_numpy().tolist()
    assert table == [["1 of 1", "not run"], ["not run", "left out for time"]]


def test_a_count_of_wins_says_how_many_comparisons_met_a_time_limit(tmp_path):
    compared = baseline("cross-entropy", "random")
    plan = scales.plan(Experiment("test", "", tasks.off_centre(5)[:2], compared, seeds=1), "paper")
    store = Store(tmp_path)
    for run in plan.runs:
        is_cut = (run.task, run.method.name) == (plan.experiment.tasks[0], "random")
        store.put(run, execute(replace(run, time_cap=1e-9) if is_cut else run))
    assert tables.wins(Results(plan, store)).iloc[0, 0] == "2 of 2 (1 capped)"


def test_a_long_run_goes_on_from_its_last_batch(tmp_path, monkeypatch):
    task = replace(tasks.functions(3)[0], budget=400, batch_size=100, noise=0.1)
    run, store = scales.RunSpec(task, methods.ADAPTIVE, 5, 600), Store(tmp_path)
    monkeypatch.setattr(methods, "_WORTH_SAVING", 0)
    unbroken = execute(run, store.unfinished(run))  # leaves what a kill in its last batch would
    assert [path.name for path in store.unfinished(run).glob("*.evogo")] == ["300.evogo"]
    calls, costs = [], NumericalFunction.costs
    monkeypatch.setattr(NumericalFunction, "costs", lambda *x: calls.append(1) or costs(*x))
    resumed = execute(run, store.unfinished(run))
    assert (len(calls), resumed.curve["cost"]) == (1, unbroken.curve["cost"])
    store.put(run, resumed)
    assert not store.unfinished(run).exists()


def test_packed_runs_are_found_again_and_newer_files_win(tmp_path, capsys):
    plan, store = small_plan(*baseline("random"), seeds=2), Store(tmp_path / "runs")
    first, second = plan.runs
    record = execute(first)
    store.put(first, record)
    assert main(["experiment", "--pack", "--out", str(tmp_path)]) == 0
    assert capsys.readouterr().out.startswith("1 runs are in")
    assert not list(store.folder.iterdir())
    store = Store(store.folder)
    assert (store.get(first), store.get(second)) == (record, None)
    store.put(first, replace(record, status="capped"))
    assert store.get(first).status == "capped"
    store.archive.write_bytes(b"cut short")
    with pytest.raises(ValueError, match=r"runs.json.xz is damaged"):
        Store(store.folder).get(second)


@pytest.mark.parametrize("text", ['{"note": "mine"}', "[1, 2]"])
def test_packing_refuses_a_foreign_file_and_deletes_nothing(tmp_path, text):
    (run,), store = small_plan(*baseline("random"), seeds=1).runs, Store(tmp_path / "runs")
    store.put(run, execute(run))
    (store.folder / "notes.json").write_text(text)
    with pytest.raises(ValueError, match=r"notes.json is not a run's record. Move it"):
        store.pack()
    assert len(list(store.folder.iterdir())) == 2
    assert not store.archive.exists()


def test_the_books_results_have_the_default_preset_on_every_published_task():
    folder = TESTS.parent / "book" / "results"
    names = ("convergence", "dimensions-1000", "hopper")
    cells = [row[0] for name in names for row in notebook.recorded(name, folder).results.rows]
    assert len(cells) == 26
    for cell in cells:
        least = 3 if cell.task.problem in ("landing", "walker", "ant", "hopper") else 5
        spent = [record.last("evaluations") for record in cell.usable]
        assert spent == [cell.task.budget] * least, cell.task.title


def test_the_books_results_are_the_whole_laptop_scale():
    coverage = notebook.coverage(TESTS.parent / "book" / "results")
    assert len(coverage) == len(EXPERIMENTS)
    assert coverage["recorded runs"].to_dict() == coverage["runs at this scale"].to_dict()


def test_the_paper_scale_has_the_published_sizes_and_experiments_share_runs():
    plans = {name: scales.plan(EXPERIMENTS[name], "paper") for name in ("convergence", "ablations")}
    convergence = plans["convergence"]
    assert len(convergence.experiment.tasks) == 21
    assert len(convergence.runs) == 21 * 20 * len(convergence.experiment.methods)
    assert {(t.budget, t.batch_size) for t in convergence.experiment.tasks} == {
        (1000, 100),
        (10_000, 1000),
    }
    keys = [{run.key for run in plan.runs if run.method.name == "paper"} for plan in plans.values()]
    assert keys[1] < keys[0]


def test_a_dry_run_of_the_laptop_scale_lists_a_little_over_a_day_on_two_cores(tmp_path, capsys):
    assert main(["experiment", "all", "--dry-run", "--out", str(tmp_path)]) == 0
    *runs, total = capsys.readouterr().out.splitlines()
    assert total.startswith(f"{len(runs):,} runs to do")
    assert float(total.split("at ")[1].split(" h")[0]) / 2 == pytest.approx(27, abs=4)
    assert not list(tmp_path.iterdir())


def test_holm():
    np.testing.assert_allclose(holm(np.array([0.04, 0.01, 0.03, 0.6])), [0.09, 0.04, 0.09, 0.6])


def test_the_books_runs_are_found_from_anywhere_and_can_be_narrowed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    view = notebook.recorded("bbob").only(["f1-10", "f6-10"], ["adaptive", "cma-es"])
    assert view.table().shape == (2, 2)
    assert view.against("cma-es") == {"ahead": 1, "tied": 0, "behind": 1, "seeds": 5}
    with pytest.raises(ValueError, match="'adaptive' is the first method"):
        view.against("adaptive")


def test_a_notebook_shows_a_cell_whole_with_its_value_and_mark_first():
    remark = "a remark that is longer than pandas would show, with a < in it"
    page = Table({"a": [f"1.5 [1, 2] + (n = 5; {remark})"], "b": ["not run"]}).T._repr_html_()
    assert '"0">1.5 +</span><br><small>[1, 2]</small><br><small>n = 5</small>' in page
    assert remark.replace("<", "&lt;") in page
    assert '<td><span data-column="0">not run</span></td>' in page


@pytest.mark.parametrize(
    ("name", "shown", "figure", "panels"),
    [("bbob", ["f1-10", "f6-10", "f7-10"], "by-batches", 3), ("dynamics", [], "arrows", 6)],
)
def test_a_notebook_shows_each_panel_alone_and_the_caption_as_text(
    monkeypatch, name, shown, figure, panels
):
    displayed, module = [], pytest.importorskip("IPython.display")
    monkeypatch.setattr(module, "display", lambda output, **_: displayed.append(output))
    view = notebook.recorded(name).only(shown, ["adaptive", "cma-es" if shown else "paper"])
    view.figure(figure)._ipython_display_()
    *images, text = displayed
    assert len({image.tobytes() for image in images}) == panels
    assert all(350 < image.width < 400 for image in images)
    assert "Scale: laptop." in text["text/html"]
    assert ("CMA-ES, sequential" in text["text/html"]) == bool(shown)


@pytest.mark.parametrize("name", ["batch-size", "dynamics"])
def test_figures_are_written_before_any_run_is_recorded(tmp_path, name):
    page = outputs.write(notebook.recorded(name, tmp_path).results, tmp_path / name)
    assert len(list(page.parent.glob("*.png"))) == 1
