"""The kinds of children that the best points have, and their shares of a batch."""

import numpy as np
import pytest
from helpers import POPULATION

import evogo_keras as eg
from evogo_keras.config import AdaptiveConfig
from evogo_keras.run.archive import Evaluated, Origin
from evogo_keras.run.state import AdaptiveState, Frame
from evogo_keras.search.method import Sample
from evogo_keras.search.population import adaptation, children, data
from evogo_keras.space import Space

DIM = 12


def evaluated(cube, costs, origins):
    ids = np.arange(len(costs))
    return Evaluated(cube, np.asarray(costs, float), 0 * ids, np.asarray(origins), ids, ids)


def starts(kind, rng):
    """In the cube, from parents at 0.3 and at 0.7, in a narrow frame that mixes the variables."""
    frame = Frame(np.full(DIM, 0.5), 1e-3 * (np.eye(DIM) + 0.1))
    parents, best = np.split(frame.to_local(np.outer([0.3, 0.7, 0.4], np.ones(DIM))), [2])
    made = children.of_kinds(np.full(300, kind), Sample(frame, [], [], parents, best=best[0]), rng)
    return frame.to_cube(made.starts).round(9), made.lengths


def switches(rows):
    """How often a row changes from one variable to the next, in a ring."""
    return np.sum(rows != np.roll(rows, 1, axis=1), axis=1)


def test_crossing_takes_each_variable_from_either_parent(rng):
    cube, _ = starts(Origin.CROSSED, rng)
    assert set(cube.flat) == {0.3, 0.7}
    assert switches(cube).mean() == pytest.approx(DIM / 2, abs=0.5)


def test_splicing_takes_variables_in_a_row(rng):
    cube, _ = starts(Origin.SPLICED, rng)
    assert set(cube.flat) == {0.3, 0.7}
    assert set(switches(cube)) == {2}


def test_a_mutation_changes_a_few_variables_widely_however_narrow_the_population(rng):
    cube, _ = starts(Origin.MUTATED, rng)
    is_changed = ~np.isin(cube, (0.3, 0.7))
    assert set(switches(is_changed)) == {2}
    assert is_changed.sum(axis=1).mean() == pytest.approx(3, abs=0.3)
    assert (cube.min(), cube.max()) == (0, 1)


def test_refinement_takes_short_steps_from_the_best_point(rng):
    cube, lengths = starts(Origin.REFINED, rng)
    assert set(cube.flat) == {0.4}
    assert lengths.max() < np.median(starts(Origin.ELITE, rng)[1])


def test_parents_lie_apart_and_become_fewer(rng):
    ranked = rng.standard_normal((1000, DIM))
    ranked[1:5] = ranked[0] + 0.01
    first, last = (children.parents_among(ranked[:count], 100) for count in (100, 1000))
    np.testing.assert_array_equal(last, ranked[[0, 5, 6, 7]])
    assert len(first) == 15


def test_a_refined_point_is_neither_a_parent_nor_modelled(rng):
    frame, origins = Frame(np.full(DIM, 0.5), np.full(DIM, 0.1)), np.full(100, Origin.GENERATED)
    origins[0], local = Origin.REFINED, rng.standard_normal((100, DIM))
    local[0] = 1
    points = evaluated(frame.to_cube(local), range(100), origins)
    prepared = data.prepare(points, frame, AdaptiveConfig(), 100, rng)
    np.testing.assert_allclose([prepared.best, prepared.parents[0]], local[:2])
    assert prepared.costs.tolist() == list(range(1, 100))


def test_a_kind_that_wins_gains_from_those_that_were_tried():
    origins = np.repeat([Origin.REFINED, Origin.CROSSED, Origin.ELITE, Origin.GENERATED], 25)
    batch = evaluated(np.zeros((100, 1)), range(100), origins)
    after = children.kind_shares_after(np.array([0.4, 0.2, 0.2, 0.2]), batch)
    np.testing.assert_allclose(after, [0.2, 0.4, 0.2, 0.2])


def test_a_kind_that_never_wins_is_still_tried():
    batch = evaluated(np.zeros((100, 1)), range(100), np.repeat(children.RIVALS, 25))
    shares = AdaptiveState().kind_shares
    for _ in range(20):
        shares = children.kind_shares_after(shares, batch)
    assert shares.sum() == pytest.approx(1)
    assert 0.05 < shares[1:].min() <= shares[1:].max() < 0.1


@pytest.mark.parametrize(
    ("reliability", "dim", "share"), [(0, 10, 0.7), (0.5, 10, 0.35), (0.9, 10, 0.3), (0, 50, 0.3)]
)
def test_a_poor_gp_gives_way_to_children_unless_it_lacks_points(reliability, dim, share):
    state = adaptation.with_more_children(AdaptiveState(reliability=reliability), 100, dim)
    assert state.elite_share == pytest.approx(share)


@pytest.mark.parametrize(
    ("function", "is_well"),
    [
        (lambda u, rng: np.sum((u - 0.5) ** 2, axis=1), False),
        (lambda u, rng: rng.standard_normal(len(u)), False),
        (lambda u, rng: np.zeros(len(u)), False),
        (lambda u, rng: np.sum(np.sin(2 * u) ** 2, axis=1), True),
        (lambda u, rng: np.where(u[:, 0] > 1, np.inf, np.sum(np.sin(2 * u) ** 2, axis=1)), True),
    ],
    ids=["bowl", "noise", "plateau", "ripples", "ripples with failures"],
)
def test_only_a_well_puts_the_probes_far_below_the_draws(function, is_well, rng):
    origins = np.repeat([Origin.PROBE, Origin.GENERATED], [10, 190])
    local = rng.standard_normal((200, 100)) * np.where(origins == Origin.PROBE, 0.05, 1)[:, None]
    for scale in 1e-200, 1, 1e200:
        batch = evaluated(local, scale * function(local, rng), origins)
        assert adaptation.is_centred_on_a_well(batch) == is_well


def test_children_that_win_count_in_a_batch_larger_than_the_population(rng):
    origins = np.repeat([Origin.CROSSED, Origin.GENERATED], [50, 150])
    batch = evaluated(rng.random((200, DIM)), range(200), origins)
    state = AdaptiveState(frame=Frame(np.full(DIM, 0.5), np.full(DIM, 0.1)), elite_share=0.4)
    after = adaptation.reviewed(state, batch, Space.of([(0, 1)] * DIM), 100, 200)
    assert after.elite_share == pytest.approx(0.7)


def test_refined_points_are_modelled_if_a_narrowed_box_holds_hardly_any_others(rng):
    frame, origins = Frame(np.full(DIM, 0.5), np.full(DIM, 0.1)), np.full(56, Origin.REFINED)
    origins[0] = Origin.GENERATED
    points = evaluated(frame.to_cube(rng.standard_normal((56, DIM))), range(56), origins)
    assert data.prepare(points, frame, AdaptiveConfig(), 100, rng).costs.tolist() == list(range(56))


def rugged(points):
    return np.sin(1e3 * np.asarray(points, float)).sum(axis=1)


@pytest.mark.keras
@pytest.mark.once
@pytest.mark.parametrize(
    ("setting", "kinds"),
    [
        ("crossover", {Origin.CROSSED, Origin.SPLICED}),
        ("mutation", {Origin.MUTATED}),
        ("refinement", {Origin.REFINED}),
    ],
)
def test_each_setting_switches_off_its_kinds(setting, kinds):
    with eg.EvoGO([(0, 1)] * 3, 80, 0, **POPULATION, **{setting: False}) as optimizer:
        optimizer.tell(points := optimizer.ask(), rugged(points))
        optimizer.ask()
        origins = set(optimizer.run.archive.entries["origin"][80:])
    assert origins == {Origin.GENERATED, Origin.PROBE, Origin.REFINED, *children.RIVALS} - kinds


@pytest.mark.keras
@pytest.mark.once
@pytest.mark.parametrize("dim", [1, 3])
def test_children_are_new_points_and_a_saved_run_goes_on_alike(dim, tmp_path):
    with eg.EvoGO([(0, 1)] * dim, 40, 0, **POPULATION) as optimizer:
        for _ in range(4):
            optimizer.tell(points := optimizer.ask(), rugged(points))
        optimizer.save(tmp_path / "run.evogo")
        assert (optimizer.run.cursor.successor.kind_shares != AdaptiveState().kind_shares).any()
        assert len(np.unique(optimizer.result().history.x.round(12), axis=0)) == 160
        expected = optimizer.ask()
    with eg.EvoGO.load(tmp_path / "run.evogo") as loaded:
        np.testing.assert_array_equal(loaded.ask(), expected)
