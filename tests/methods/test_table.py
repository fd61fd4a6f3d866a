"""The table of methods is true: what a method takes has an effect, and the rest is named."""

import warnings

import cases
import combinations
import numpy as np
import pytest

import bayeskrig as bk
from bayeskrig.methods.description import ALWAYS_TAKEN, Feature
from bayeskrig.methods.table import METHODS, ignored, refusals
from bayeskrig.options.catalogue import OPTIONS
from bayeskrig.options.study import Options
from bayeskrig.run.build import build_job
from bayeskrig.run.times import run_job
from bayeskrig.study.study import Study

GRID = bk.Grid((0, 3, 7), (0, 2, 5))
TABLE = combinations.observations({"long"}).query("time <= 3 and site < 'S5'")
VALUES = {
    "covariance": bk.Matern(2),
    "smoothness": 2,
    "anisotropy": True,
    "drift": 1,
    "covariates": ["height"],
    "varying": ["height"],
    "cycles": [2.3],
    "prior": bk.Prior(range=0.2),
    "inference": "mode",
    "neighbours": 4,
    "smoothing": 3.0,
    "members": 5,
    "smoother": True,
    "keep_members": True,
    "parameters": {"loss": 0.3},
    "initial": (0, 1.5),
}


def fading(field, start, stop, parameters):
    return field * (1 - parameters.get("loss", 0.1)) ** (stop - start)


def outcome(name, **options):
    """Everything in the result, and the warnings about options."""
    method = METHODS[name]
    table = TABLE if name == "sitewise" else TABLE.query("time <= 1.5")
    base = {"members": 4} if method.needs_model else {}
    base |= {"ahead": 1} if name == "sitewise" else {}
    kriges = name not in ("spline", "history") and not (name == "model" and "initial" in options)
    if kriges and "covariance" not in options:
        base["smoothness"] = 1  # which is quicker than inferring it
    if options.keys() & {"covariates", "varying"}:
        base.pop("ahead", None)
    model = fading if method.needs_model else None
    options = Options(method=name, **(base | options))
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = run_job(build_job(Study.of(table, options, GRID, model, method.needs_model)))
    return result, [str(w.message) for w in caught if "so it ignores" in str(w.message)]


@pytest.mark.slow
@pytest.mark.parametrize("name", METHODS)
def test_every_option_changes_the_result_or_is_refused_or_is_named_as_ignored(name):
    plain, warned = outcome(name)
    assert not warned
    for option, value in VALUES.items():
        if refusals(METHODS[name], {option}):
            with pytest.raises(bk.InputError):
                outcome(name, **{option: value})
            continue
        if option == "inference" and name in ("spde", "spacetime"):
            value = "reml"  # their default is the mode
        result, warned = outcome(name, **{option: value})
        assert result.equals(plain) == bool(ignored(METHODS[name], {option})), option
        assert bool(warned) == result.equals(plain), option


def test_the_table_names_only_what_exists():
    known = {option.name for option in OPTIONS} | set(Feature)
    assert known >= ALWAYS_TAKEN
    for method in METHODS.values():
        assert method.takes <= known
        for rule in (*method.refuses, *method.ignores):
            assert {*rule.when, *rule.unless, *getattr(rule, "options", ())} <= known


KNOWN = {"initial": (-1, cases.plume(*cases.GRID.points.T, -1).reshape(9, 13)), "noise": 0.05}


@pytest.mark.parametrize(
    ("method", "unused"),
    [
        ("adaptive", {"prior": bk.Prior(range=0.2)}),
        ("faye", {"prior": bk.Prior(range=0.2)}),
        ("model", {"drift": 1}),
    ],
)
def test_an_option_that_a_release_ignored_gets_a_warning_and_the_same_answer(method, unused):
    (name,) = unused
    with pytest.warns(bk.BayeskrigWarning, match=f"so it ignores {name}"):
        result = cases.run(cases.readings(), method=method, **KNOWN, **unused)
    assert result.equals(cases.run(cases.readings(), method=method, **KNOWN))


def test_map_says_that_it_ignores_a_model(tmp_path, command):
    config = combinations.write({"simulator", "grid"}, tmp_path)[1]
    message = command("map", config, "--no-report")
    assert "ignores [model]" in message and "ignores members" in message


def test_validate_warns_only_of_what_no_method_uses():
    table = TABLE.query("time <= 1.5")
    both = bk.validate(table, fading, GRID, methods=["model", "kriging"], members=4, folds=2)
    with pytest.warns(bk.BayeskrigWarning, match="ignores members"):
        one = bk.validate(table, fading, GRID, methods=["kriging"], members=4, folds=2)
    with pytest.warns(bk.BayeskrigWarning, match="ignores threshold"):
        bk.validate(table, methods=["mean"], threshold=2)
    np.testing.assert_array_equal(both.loc["kriging"], one.loc["kriging"])
