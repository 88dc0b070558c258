import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from measure import in_fresh_process, report, seconds
from pairs import cartesian_product, fitted_model, literal_loss, with_gradient

import evogo_keras as eg
from evogo_keras import baselines
from evogo_keras.diagnostics import timing
from evogo_keras.experiments.methods import ADAPTIVE

pytestmark = pytest.mark.benchmark

TWO_RUNS = """
from evogo_keras.models.loop import TrainingLoop
import evogo_keras.gp.metric
from evogo_keras.search.population import newton
from evogo_keras.search.surrogates import GpSurrogate

def timed(part, method):
    def call(*arguments):
        start = time.perf_counter()
        answer = method(*arguments)
        runs[-1][part] += time.perf_counter() - start
        return answer
    return call

GpSurrogate.fit = timed("GP fit", GpSurrogate.fit)
TrainingLoop.run = timed("training", TrainingLoop.run)
newton.fitted = timed("GP fit", newton.fitted)
runs = []
for seed in (5, 6):
    problem = eg.problems.get("rastrigin", int(sys.argv[1]), seed)
    runs.append({"GP fit": 0, "training": 0})
    start = time.perf_counter()
    result = eg.minimize(problem, problem.bounds, problem.budget, seed=seed, vectorized=True)
    runs[-1]["all"] = time.perf_counter() - start
print(json.dumps([runs, peak_gib(), result.nit]))
"""


@pytest.mark.parametrize(("dim", "target"), [(10, 10), (200, 60), (1000, 120)])
def test_a_run(dim, target):
    (first, second), peak, batches = in_fresh_process(TWO_RUNS, dim)
    assert batches == 10
    parts = ", ".join(
        f"{part} {second[part] / second['all']:.0%}" for part in ("GP fit", "training")
    )
    measured = f"{first['all']:.1f} s, then {second['all']:.1f} s ({parts}), {peak:.2f} GiB"
    report(f"a run in {dim} dimensions", measured, f"{target} s, 3 GiB")


@pytest.mark.parametrize(("dim", "target"), [(10, 2), (200, 25)])
def test_against_turbo(dim, target):
    def optimizer_seconds(method, batches):
        problem = eg.problems.get("rastrigin", dim, 5, spread=0.4)
        size = problem.budget // 10
        trial = baselines.run(method, baselines.Trial(problem, batches * size, size, 5))
        assert len(trial.batch_ends) == batches
        return trial.batch_times[-1] - trial.evaluation_seconds

    optimizer_seconds(ADAPTIVE.solver(), 2)  # compiles
    ours, theirs = optimizer_seconds(ADAPTIVE.solver(), 10), optimizer_seconds("turbo-batch", 10)
    measured = f"{theirs / ours:.1f} ({theirs:.1f} s / {ours:.1f} s)"
    report(f"TuRBO's optimizer time over EvoGO's, {dim} dimensions", measured, target)


def test_all_pairs_against_the_literal_pass():
    model, inferior, superior = fitted_model(10, 1000, "standard")
    factorised = with_gradient(model, lambda p, q: model.loss_terms(p, q)["loss"], compiled=True)
    literal = with_gradient(model, lambda p, q: literal_loss(model, p, q), compiled=True)
    p, q = cartesian_product(inferior, superior)
    batches, losses = list(zip(np.split(p, 90), np.split(q, 90), strict=True)), []
    literal(*batches[0])
    slow = seconds(lambda: losses.extend(literal(*batch)[0] for batch in batches), 1)
    quick = seconds(lambda: factorised(inferior, superior), 10)
    assert factorised(inferior, superior)[0] == pytest.approx(np.mean(losses), rel=1e-3)
    report(
        "the literal pass over 90,000 pairs, over the factorised one", f"{slow / quick:.0f}", 100
    )


def test_the_papers_train_step_against_the_matrix_multiply_rate():
    step, peak = timing.paper_step(200), timing.matmul_gflops()
    details = f"{step['step_seconds'] * 1e3:.0f} ms a step; peak {peak:.0f} GFLOP/s"
    measured = f"{step['gflops'] / peak:.2f} ({details})"
    report("the paper's train step, as a share of the matrix-multiply rate", measured, 0.5)


LONG_RUN = """
problem, sizes = eg.problems.get("rastrigin", 10), []
eg.minimize(problem, problem.bounds, 10_000, 100, vectorized=True, **json.loads(sys.argv[1]),
            callback=lambda _: sizes.append(psutil.Process().memory_info().rss))
print(json.dumps(sizes))
"""


@pytest.mark.parametrize("settings", ["{}", '{"preset": "paper", "train_steps": 20}'])
def test_memory_over_100_generations(settings):
    sizes = in_fresh_process(LONG_RUN, settings)
    assert len(sizes) == 100
    report(
        f"memory at generation 100 over that at 10, {settings}", f"{sizes[-1] / sizes[9]:.3f}", 1
    )


def test_help():
    command, answers = [sys.executable, "-m", "evogo_keras", "--help"], []
    taken = seconds(lambda: answers.append(subprocess.check_output(command)))
    assert b"exit codes" in answers[0]
    report("evogo --help", f"{taken:.2f} s", "1 s")


@pytest.mark.parametrize(
    ("what", "small", "large"),
    [
        ("batch", (20, 1000, 1000), (20, 10_000, 10_000)),
        ("history", (20, 1000, 100_000), (20, 1000, 1_000_000)),
    ],
)
def test_ten_times_the_size(what, small, large, rng, tmp_path):
    def cost(dim, batch, history):
        problem, points = eg.problems.get("rastrigin", dim), rng.random((history, dim))
        values = problem(points)

        def one_round():
            optimizer = eg.EvoGO(problem.bounds, batch)
            optimizer.tell(points, values)
            optimizer.save(tmp_path / "run.evogo")
            assert len(eg.EvoGO.load(tmp_path / "run.evogo").ask()) == batch

        taken = seconds(one_round, 2)
        tracemalloc.start()
        one_round()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return np.array([taken, peak])

    large_cost = cost(*large)
    time_ratio, memory_ratio = large_cost / cost(*small)
    measured = (
        f"time × {time_ratio:.1f} (to {large_cost[0]:.1f} s), traced memory × {memory_ratio:.1f}"
    )
    report(f"ten times the {what}: tell, save, load and ask", measured, "at most 10")


LARGEST = """
problem, start = eg.problems.get("rastrigin", 5000), time.perf_counter()
result = eg.minimize(problem, problem.bounds, 20_000, 10_000, vectorized=True)
gain = result.fun / result.history.y[:10_000].min()
print(json.dumps([time.perf_counter() - start, peak_gib(), gain]))
"""


def test_a_generation_of_10_000_points_in_5000_dimensions():
    taken, peak, gain = in_fresh_process(LARGEST)
    assert gain < 1
    report("a generation of 10,000 points in 5,000 dimensions", f"{taken:.0f} s, {peak:.1f} GiB")
