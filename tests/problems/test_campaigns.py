import numpy as np
import pytest

from evogo_keras.problems.campaigns import CAMPAIGNS, TABLES_VARIABLE

HARTMANN = [0.20169, 0.150011, 0.476874, 0.275332, 0.311652, 0.6573]


def regret(name, rows):
    campaign = CAMPAIGNS[name][1]()
    return campaign.regret(campaign.measure(np.atleast_2d(rows)))


@pytest.mark.parametrize(
    ("name", "row"),
    [
        ("branin", [(np.pi + 5) / 15, 2.275 / 15]),
        ("hartmann6", HARTMANN),
        ("ackley10", [1 / 3] * 10),
        ("ackley10ball", [1 / 3 - 1e-9] * 10),
    ],
)
def test_the_published_optimum_has_no_regret(name, row):
    assert regret(name, row) == pytest.approx(0, abs=1e-5)


def test_only_feasible_points_count():
    assert regret("ackley10ball", [0.34] * 10) == np.inf


def test_a_dense_front_has_nearly_all_of_the_hypervolume(rng):
    rows = np.hstack([rng.random((5000, 2)), np.full((5000, 10), 0.3)])
    assert 0 < regret("dtlz2", rows) < 0.02


def test_a_table_is_replayed_with_its_replicates_averaged(tmp_path, monkeypatch):
    monkeypatch.setenv(TABLES_VARIABLE, str(tmp_path))
    with pytest.raises(ValueError, match=r"no suzuki.csv.*--tables"):
        CAMPAIGNS["suzuki"][1]()
    (tmp_path / "suzuki.csv").write_text("base,heat,yield\na,90,10\na,90,30\nb,90,50\nb,120,40\n")
    assert (regret("suzuki", [0, 90]), regret("suzuki", [0, 120])) == (30, np.inf)
