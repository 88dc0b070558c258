"""Whether the report's shares and the outlook's chances hold on the lab tables, and their cost."""

import numpy as np
import pytest
from measure import report, seconds
from test_small_batches import TABLES, table

import evogo_keras as eg
from evogo_keras.report.insight import insight_of

pytestmark = pytest.mark.benchmark


def true_shares(rows, values):
    """Each variable's share of the variance among rows that differ in it alone."""
    effects = []
    for column in range(rows.shape[1]):
        groups = np.unique(np.delete(rows, column, 1), axis=0, return_inverse=True)[1].ravel()
        means = np.bincount(groups, values) / np.bincount(groups)
        effects.append(np.mean((values - means[groups]) ** 2))
    return np.array(effects) / np.sum(effects)


def test_shares_and_chances_on_the_lab_tables(monkeypatch):
    covered, chances, gained = [], [], []
    for name in TABLES:
        space, rows, values = table(name, monkeypatch)
        measured, truth = (
            dict(zip(map(tuple, rows), values, strict=True)),
            true_shares(rows, values),
        )
        for seed in range(30, 40):
            with eg.EvoGO(space, 6, seed) as optimizer:
                for _ in range(9):
                    points, best = optimizer.ask(), optimizer.result().fun
                    found = [measured.get(tuple(row), np.nan) for row in space.to_rows(points)]
                    has_model = np.isfinite(optimizer.result().history.y).sum() >= 3
                    for gain in (1, 5) if has_model else ():
                        chances.append(optimizer.outlook(gain).probability)
                        gained.append(np.any(np.less(found, best - gain)))
                    optimizer.tell(points, found)
                ranked, (_, low, high) = insight_of(optimizer.result().history).shares(0)
            covered += list((low[:-1] <= truth[ranked]) & (truth[ranked] <= high[:-1]))
            if (name, seed) == ("suzuki", 30):
                place, column = ranked.index(space.column("ligand")), space.column("ligand")
                ends = f"{low[place]:.0%} to {high[place]:.0%}"
                report("the ligand's share on 54 rows of suzuki", ends, f"{truth[column]:.0%}")
    report(
        "90 % intervals that hold a variable's share", f"{np.mean(covered):.0%} of {len(covered)}"
    )
    bins, gained = np.digitize(chances, [0.1, 0.3, 0.5, 0.7]), np.array(gained)
    for index in np.unique(bins):
        stated, came = np.mean(np.compress(bins == index, chances)), gained[bins == index]
        report(f"batches with a stated chance of {stated:.0%}", f"{came.mean():.0%} of {len(came)}")
    assert np.mean(covered) > 0.7
    assert abs(np.mean(chances) - gained.mean()) < 0.1


def test_a_round_with_500_earlier_rows(monkeypatch):
    space, rows, values = table("arylation", monkeypatch)
    own, earlier = np.split(np.random.default_rng(0).permutation(len(rows))[:520], [20])

    def ask(has_source):
        with eg.EvoGO(space, 5) as optimizer:
            optimizer.tell(space.to_points(rows[own]), values[own])
            if has_source:
                optimizer.tell(space.to_points(rows[earlier]), values[earlier], source="2025")
            assert len(optimizer.ask()) == 5

    ratio = seconds(lambda: ask(True)) / seconds(lambda: ask(False))
    report("a round with 500 earlier rows, over one without", f"{ratio:.1f}", 10)
    assert ratio < 10
