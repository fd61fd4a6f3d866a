"""Each option is declared once, and reaches the work from an argument, a key or a flag alike."""

import inspect
import json

import doc_tables
import numpy as np
import pytest
import xarray as xr
from cases import CONFIG, GRID, readings, write_case
from scipy import stats

import bayeskrig as bk
from bayeskrig.options.catalogue import OPTIONS
from bayeskrig.options.declaration import declared
from bayeskrig.options.study import Options
from bayeskrig.study.study import Study

DECLARED = {option.name: option for option in declared(Options)}
SIMULATOR = {"parameters", "variables", "initial", "time_unit", "time_origin", "execution"}


def flagged(command):
    """The heading is the report's, and only the commands write one."""
    return {name for name, option in DECLARED.items() if command in option.commands} - {"title"}


KRIGING = {name for name, option in DECLARED.items() if option.section == "kriging"}
OF_MAPS_ONLY = {"smoothing", "auto", "barrier", "fill_blanks", "heavy_tails"}
EXPECTED = {
    bk.assimilate: flagged("run") | SIMULATOR,
    bk.interpolate: flagged("map") | {"execution"},
    bk.krige: KRIGING - OF_MAPS_ONLY | {"method", "noise", "transform", "seed", "execution"},
}


@pytest.mark.parametrize("function", EXPECTED)
def test_a_signature_has_its_options_with_their_defaults_and_help(function):
    arguments = inspect.signature(function).parameters
    assert set(arguments) & set(DECLARED) == EXPECTED[function]
    for name in EXPECTED[function] - {"execution", "method"}:
        assert arguments[name].default == DECLARED[name].default, name
    for name in arguments:
        assert f"\n    {name}: " in function.__doc__, name


@pytest.mark.parametrize("function", EXPECTED)
def test_each_argument_arrives_under_its_own_name(function, monkeypatch):
    class Arrived(Exception):
        pass

    def stop(table, options, *more, **named):
        raise Arrived(options)

    monkeypatch.setattr(Options, "__post_init__", lambda self: None)
    monkeypatch.setattr(Study, "of", stop)
    given = {name: f"the {name}" for name in EXPECTED[function]} | {"method": "spde"}
    with pytest.raises(Arrived) as caught:
        function("table.csv", **given)
    assert {name: getattr(caught.value.args[0], name) for name in given} == given


def test_whatever_can_be_written_has_a_key_and_only_the_simulator_lacks_flags():
    for option in declared(Options) + declared(bk.Source):
        assert (option.section is None) == (option.written is None), option.name
        assert bool(option.commands) != (option.name in SIMULATOR), option.name
    assert all(option.help.endswith(".") for option in OPTIONS)


def test_the_docs_tables_are_current():
    for path, text in doc_tables.pages().items():
        assert path.read_text(encoding="utf-8") == text, "run `make tables`"


TABLE = readings(times=(0, 1)).assign(height=lambda table: np.sin(table["x"]))
SAME = [
    ({"neighbours": 6}, "[kriging]\nneighbours = 6", ["--neighbours", 6]),
    (
        {"varying": "height", "inference": "mode"},
        '[kriging]\nvarying = ["height"]\ninference = "mode"',
        ["--varying", "height", "--inference", "mode"],
    ),
    (
        {"covariance": ["exponential", "gaussian"], "transform": 0.5},
        'transform = 0.5\n[kriging]\ncovariance = ["exponential", "gaussian"]',
        ["--covariance", "exponential", "--covariance", "gaussian", "--transform", 0.5],
    ),
    ({"covariance": bk.Matern(2.5)}, "[kriging]\nsmoothness = 2.5", ["--smoothness", 2.5]),
    (
        # A gamma of shape 4 and scale 0.2 has a mean of 0.8 and an sd of 0.4.
        {"prior": bk.Prior(range=stats.gamma(4, scale=0.2), nugget=bk.Discrete([0.01, 0.1]))},
        "[kriging.prior]\nrange = { mean = 0.8, sd = 0.4 }\nnugget = [0.01, 0.1]",
        ["--prior", "range={mean=0.8, sd=0.4}", "--prior", "nugget=[0.01, 0.1]"],
    ),
    (
        # With 12 degrees of freedom and a scale of 5, the mean is 6 and the sd 3.
        {"prior": bk.Prior(variance=bk.ScaledInverseChiSquared(12, 5), drift_mean=[2])},
        "[kriging.prior]\nvariance = { mean = 6, sd = 3 }\ndrift_mean = [2]",
        ["--prior", "variance={mean=6, sd=3}", "--prior", "drift_mean=[2]"],
    ),
    ({"target": "measurement"}, '[output]\ntarget = "measurement"', ["--target", "measurement"]),
]


@pytest.mark.parametrize("name", ["run", "map"])
@pytest.mark.parametrize(("arguments", "keys", "flags"), SAME, ids=[str(s[2][1]) for s in SAME])
def test_an_argument_a_key_and_a_flag_agree(tmp_path, command, name, arguments, keys, flags):
    def sd(result):
        return result["sensors"]["sd"].values

    function = bk.assimilate if name == "run" else bk.interpolate
    grid = bk.Grid((0, 3, 4), (0, 2, 3))
    expected = sd(function(TABLE, domain=grid, **arguments))
    assert not np.allclose(expected, sd(function(TABLE, domain=grid)))
    for text, words in ((keys, []), ("", flags)):
        config = write_case(tmp_path, f'[observations]\npath = "observations.csv"\n{text}', TABLE)
        where = ["--grid", "x=0:3:4", "--grid", "y=0:2:3"]
        command(name, config, *words, *where, "--no-report", "--overwrite")
        np.testing.assert_allclose(sd(bk.open_result(tmp_path / "results")), expected, rtol=1e-6)


def test_a_flag_overrides_its_key_and_each_path_keeps_its_own_folder(
    tmp_path, command, monkeypatch
):
    config = write_case(tmp_path / "site", CONFIG + '[output]\nat = "points.csv"\nthreshold = 2')
    readings()[:3].drop(columns="value").to_csv(tmp_path / "site/points.csv", index=False)
    readings()[:5].drop(columns="value").to_csv(tmp_path / "points.csv", index=False)
    monkeypatch.chdir(tmp_path)
    command("run", config, "--no-report", "--ahead", 1)
    keyed = bk.open_result(tmp_path / "site/results")
    command("run", config, "--no-report", "--overwrite", "--at", "points.csv", "--threshold", 3)
    flagged = bk.open_result(tmp_path / "site/results")
    assert (keyed["points"].sizes["point"], flagged["points"].sizes["point"]) == (3, 5)
    assert json.loads(flagged.attrs["config"])["output"]["threshold"] == 3
    xr.testing.assert_equal(keyed["mean"][:-1], flagged["mean"])
    assert keyed["time"][-1] > flagged["time"][-1]


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("rnage=3", "Did you mean 'range'"),
        ("range=long", "as a config has it"),
        ("range={mean=3}", "positive mean and sd"),
        ('range="3"', "must be a number"),
        ("drift_mean=3", "list of numbers"),
        ("range", "NAME=VALUE"),
    ],
)
def test_a_prior_that_is_written_wrongly_is_refused(tmp_path, command, word, message):
    TABLE.to_csv(tmp_path / "t.csv", index=False)
    assert message in command("map", tmp_path / "t.csv", "--prior", word, status=2)


def test_a_shape_cannot_be_given_twice():
    with pytest.raises(bk.InputError, match="go with a covariance's name"):
        bk.interpolate(TABLE, GRID, covariance=bk.Matern(1.5), smoothness=2.5)


def test_a_remedy_is_spelt_as_the_user_must_write_it_and_their_text_is_left_alone(
    tmp_path, command
):
    path = tmp_path / "the setting sun.csv"
    TABLE.rename(columns={"value": "benzene"}).to_csv(path, index=False)
    message = command("map", path, status=2)
    assert "--column value=NAME" in message and "the setting sun.csv" in message
    with pytest.raises(bk.InputError, match=r"the setting columns\.value"):
        bk.interpolate(path)
