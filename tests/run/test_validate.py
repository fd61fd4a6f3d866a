import numpy as np
import pandas as pd
import pytest
from cases import write_case
from scipy import stats

import bayeskrig as bk
from bayeskrig.decide.scores import LEVELS, score
from bayeskrig.kriging.transform import Transform


def test_scores_agree_with_the_closed_forms_for_a_normal():
    values = np.random.default_rng(0).standard_normal(20000)
    found = score(0 * values, np.outer(stats.norm.ppf(LEVELS), np.ones(20000)), values, Transform())
    expected = {"rmse": 1, "mae": np.sqrt(2 / np.pi), "crps": 1 / np.sqrt(np.pi), "coverage": 0.9}
    assert found == pytest.approx(expected, rel=0.02)


def test_leaving_one_out_equals_doing_it_by_hand(scatter):
    table = scatter[:10]
    means = [bk.krige(table.drop(i)).predict(table.loc[[i]])["mean"].item() for i in table.index]
    scores = bk.validate(table, folds=10)
    assert scores["rmse"]["kriging"] == pytest.approx(np.sqrt(np.mean((means - table.value) ** 2)))
    assert (scores["count"] == 10).all()


@pytest.mark.slow
def test_a_site_is_held_out_whole():
    """Each site has a level of its own, which only a leak of its other readings could reveal."""
    rng = np.random.default_rng(0)
    sites = pd.DataFrame({"x": rng.random(20), "y": rng.random(20), "value": rng.normal(size=20)})
    moved = sites.assign(x=sites.x + 1e-4)
    table = pd.concat([sites, moved]).assign(site=list(range(20)) * 2)
    assert bk.validate(table)["rmse"].min() > 0.7
    assert bk.validate(table.drop(columns="site"), folds=40)["rmse"].min() < 0.1


def test_the_command_prints_every_method(tmp_path, capsys):
    from bayeskrig.cli import main

    assert main(["validate", str(write_case(tmp_path)), "--folds", "3"]) == 0
    lines = {line.split()[0]: line.split()[1:] for line in capsys.readouterr().out.splitlines()[3:]}
    assert list(lines) == ["adaptive", "faye", "kriging", "model", "mean"]
    assert float(lines["adaptive"][0]) < float(lines["kriging"][0]) < float(lines["mean"][0])
    assert main(["validate", str(tmp_path / "observations.csv")]) == 0
