"""Against MODFLOW 6 itself, on small simulations that flopy writes."""

import os
import shutil
import subprocess

import flopy
import numpy as np
import pandas as pd
import pytest
from flopy.utils.gridutil import get_disv_kwargs

import bayeskrig as bk

# With BAYESKRIG_REQUIRE_MODFLOW set, these fail instead of skipping.
pytestmark = [
    pytest.mark.skipif(
        shutil.which("mf6") is None and not os.environ.get("BAYESKRIG_REQUIRE_MODFLOW"),
        reason="mf6 is not on the PATH",
    ),
    pytest.mark.filterwarnings("ignore::bayeskrig.BayeskrigWarning"),
]
ENDS = np.array([1.0, 5, 13, 18, 23])  # of the time steps


def build(folder, kind="dis", layers=2, k=5.0, recharge=1.0, pumping=1.0, porosity=None, more=None):
    """A steady period and two transient ones, on a turned grid with an inactive corner."""
    simulation = flopy.mf6.MFSimulation(sim_ws=folder, verbosity_level=0)
    periods = [(1, 1, 1), (12, 2, 2), (10, 2, 1)]
    flopy.mf6.ModflowTdis(
        simulation, nper=3, perioddata=periods, time_units="days", start_date_time="2020-01-01"
    )
    plan = (5, 6) if kind == "dis" else (30,)
    idomain = np.ones((layers, 30), int)
    idomain[:, -1] = 0

    def cell(layer, row, column):
        return (layer, row, column) if kind == "dis" else (layer, 6 * row + column)

    def add_model(make, name):
        model = make(simulation, modelname=name)
        tight = {"outer_dvclose": 1e-9, "inner_dvclose": 1e-10, "outer_maximum": 100}
        solver = flopy.mf6.ModflowIms(
            simulation, filename=f"{name}.ims", linear_acceleration="bicgstab", **tight
        )
        simulation.register_ims_package(solver, [name])
        botm = [10.0, 0.0][-layers:]
        place = {"xorigin": 1000, "yorigin": 2000, "angrot": 30}
        place["idomain"] = idomain.reshape(layers, *plan)
        prefix = f"ModflowGw{name[0]}"
        if kind == "dis":
            sizes = {"nlay": layers, "nrow": 5, "ncol": 6, "delr": 50, "delc": 40}
            getattr(flopy.mf6, f"{prefix}dis")(model, top=30, botm=botm, **sizes, **place)
        else:
            sizes = get_disv_kwargs(layers, 5, 6, 50.0, 40.0, 30.0, botm)
            getattr(flopy.mf6, f"{prefix}disv")(model, **sizes, **place)
        return model

    flow = add_model(flopy.mf6.ModflowGwf, "flow")
    flopy.mf6.ModflowGwfic(flow, strt=20)
    flopy.mf6.ModflowGwfnpf(flow, k=k, k33=1, icelltype=1)
    flopy.mf6.ModflowGwfsto(flow, iconvert=1, sy=0.05, steady_state={0: True}, transient={1: True})
    held = [(cell(0, row, 0), "river", 0) for row in range(5)]
    series = {"timeseries": [(0, 20), (30, 21)], "time_series_namerecord": "river"}
    series |= {"interpolation_methodrecord": "linear", "filename": "river.ts"}
    flopy.mf6.ModflowGwfchd(flow, stress_period_data=held, timeseries=series, auxiliary="c")
    flopy.mf6.ModflowGwfrcha(flow, recharge={0: 0.002 * recharge, 2: 0.01 * recharge})
    flopy.mf6.ModflowGwfwel(
        flow, stress_period_data={1: [(cell(layers - 1, 2, 3), -200 * pumping)]}
    )
    flopy.mf6.ModflowGwfoc(flow, head_filerecord="flow.hds", saverecord=[("head", "all")])
    if porosity:
        solute = add_model(flopy.mf6.ModflowGwt, "transport")
        flopy.mf6.ModflowGwtic(solute, strt=0)
        flopy.mf6.ModflowGwtadv(solute)
        flopy.mf6.ModflowGwtdsp(solute, alh=10, ath1=2)
        flopy.mf6.ModflowGwtmst(solute, porosity=porosity)
        flopy.mf6.ModflowGwtssm(solute)
        flopy.mf6.ModflowGwtsrc(solute, stress_period_data=[(cell(0, 2, 2), 500.0)])
        record = {"concentration_filerecord": "t.ucn", "saverecord": [("concentration", "all")]}
        flopy.mf6.ModflowGwtoc(solute, **record)
        flopy.mf6.ModflowGwfgwt(simulation, exgmnamea="flow", exgmnameb="transport")
    if more:
        more(flow)
    simulation.set_all_data_external()
    simulation.write_simulation(silent=True)
    return folder


def own_run(folder, file="flow.hds", text="head"):
    """(steps, cells), as the user would get them."""
    subprocess.run(["mf6"], cwd=folder, check=True, capture_output=True)
    with flopy.utils.HeadFile(folder / file, text=text) as output:
        return output.get_alldata().reshape(len(ENDS), -1)


def agree(model, found, expected, atol=1e-6):
    active = model.domain.active
    found = np.reshape(found, (-1, len(active)))[:, active]
    np.testing.assert_allclose(found, np.atleast_2d(expected)[:, active], atol=atol)


@pytest.mark.parametrize(("kind", "layers"), [("dis", 2), ("disv", 2), ("dis", 1)])
def test_factors_restarts_and_whole_runs_match_the_users_own_runs(tmp_path, kind, layers):
    folder = build(tmp_path / "model", kind, layers)
    before = {path: path.read_bytes() for path in folder.rglob("*")}
    model = bk.create_model("modflow6", path=folder)
    log_k = np.random.default_rng(0).normal(0, 0.5, model.domain.shape)
    parameters = {"log_k": log_k, "log_recharge": np.log(1.5), "log_pumping": np.log(0.5)}
    k = 5 * np.exp(log_k).reshape(model.files.shape)
    expected = own_run(build(tmp_path / "scaled", kind, layers, k, recharge=1.5, pumping=0.5))
    agree(model, model.whole_run(ENDS, parameters)["head"], expected)
    for first, last in ((1, 2), (2, 4), (3, 4)):
        state = {"head": expected[first].clip(0, 99).reshape(model.domain.shape)}
        agree(model, model(state, ENDS[first], ENDS[last], parameters)["head"], expected[last])
    assert before == {path: path.read_bytes() for path in folder.rglob("*")}

    turn = np.exp(1j * np.radians(30)) * (25 + 180j)
    np.testing.assert_allclose(model.domain.points[0, :2], [1000 + turn.real, 2000 + turn.imag])
    assert model.domain.volumes.sum() == pytest.approx(29 * 50 * 40 * (30 if layers > 1 else 1))
    assert model.fixed.sum() == 5


def test_a_run_can_stop_inside_a_time_step_and_each_layer_has_its_factor(tmp_path):
    model = bk.create_model("modflow6", path=build(tmp_path / "model"))
    expected = own_run(build(tmp_path / "scaled", k=[5.0, 15.0]))
    heads = model.whole_run(np.array([0, 1, 9, 13]), {"log_k_2": np.log(3)})["head"]
    assert abs(heads[0] - 20).max() > 0.1  # the steady period has left its first guess
    agree(model, heads[1], expected[0])
    agree(model, heads[2:].mean(axis=0), expected[2], atol=0.1)
    assert abs(heads[2] - heads[3])[1, 2, 3] > 0.01


def test_transport_is_carried_with_the_flow(tmp_path):
    model = bk.create_model("modflow6", path=build(tmp_path / "model", porosity=0.2))
    assert list(model.variables) == ["concentration", "head"]
    expected = own_run(build(tmp_path / "scaled", porosity=0.1), "t.ucn", "concentration")
    parameters = {"log_porosity": np.log(0.5)}
    midway = {name: own[0] for name, own in model.whole_run(ENDS[2:3], parameters).items()}
    agree(model, model(midway, 13, 23, parameters)["concentration"], expected[-1], atol=1e-5)


def test_a_run_that_does_not_converge_fails_with_modflows_words(tmp_path):
    folder = build(tmp_path)
    solver = folder / "flow.ims"
    text = solver.read_text().replace("OUTER_MAXIMUM  100", "OUTER_MAXIMUM  1")
    solver.write_text(text.replace("DVCLOSE", "HCLOSE"))  # as older versions spelt it
    with pytest.raises(RuntimeError, match=r"(?i)MODFLOW.*converge"):
        bk.create_model("modflow6", path=folder).whole_run(ENDS, {})
    assert "1.00000000E-09" in str(
        bk.create_model("modflow6", path=folder).files.blocks["flow.ims"]
    )
    with pytest.raises(RuntimeError, match="timed out"):
        bk.create_model("modflow6", path=folder, timeout=1e-4).whole_run(ENDS, {})


def wells(model, heads):
    """Eight wells at every step after the first, by date and layer."""
    cells = np.array([3, 8, 16, 22, 37, 45, 50, 56])
    x, y, _ = np.tile(model.domain.points[cells], (len(ENDS) - 1, 1)).T
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(ENDS[1:].repeat(len(cells)), "D")
    layer = np.tile(cells // 30 + 1, len(ENDS) - 1)
    values = heads[1:, cells].ravel()
    return pd.DataFrame({"date": dates, "x": x, "y": y, "layer": layer, "value": values})


CONFIG = """
observations = { path = "heads.csv", noise = 0.005 }
filter.members = 6
[model]
name = "modflow6"
path = "model"
[model.parameters]
log_k = { mean = 0, sd = 0.5 }
log_pumping = 0.2
"""


@pytest.mark.slow
@pytest.mark.parametrize("method", ["adaptive", "history"])
def test_from_a_folder_and_dated_wells_to_a_calibrated_folder(tmp_path, command, method):
    model = bk.create_model("modflow6", path=build(tmp_path / "model"))
    true = own_run(build(tmp_path / "true", k=8.0, pumping=np.exp(0.2)))
    wells(model, true).to_csv(tmp_path / "heads.csv", index=False)
    config = tmp_path / "config.toml"
    config.write_text(CONFIG)
    command("check", config)
    command("run", config, "--method", method, "--no-report")
    agree(model, bk.open_result(tmp_path / "results")["mean"].values, true[1:], atol=0.02)
    command("export", config, "--out", tmp_path / "fitted", "--realisations", 2)
    agree(model, own_run(tmp_path / "fitted/calibrated"), true, atol=0.02)
    first, second = (own_run(tmp_path / f"fitted/realisation-{k}") for k in (1, 2))
    assert 0 < abs(first - second)[:, model.domain.active].max() < 0.1
    assert "exists already" in command("export", config, "--out", tmp_path / "fitted", status=2)


def test_any_number_of_realisations_of_a_field_can_be_written(tmp_path):
    model = bk.create_model("modflow6", path=build(tmp_path / "model"))
    table = wells(model, own_run(build(tmp_path / "true", k=8.0)))
    beliefs = {"log_k": bk.RandomField(0, 0.5, range=100)}
    result = bk.assimilate(table, model, parameters=beliefs, noise=0.01, members=4)
    count = result["realisations"].sizes["realisation"] + 3
    paths = model.export(result, tmp_path / "out", realisations=count)
    texts = [(path / "flow.npf").read_text() for path in paths]
    assert len(set(texts)) == 1 + count


def test_a_package_with_state_of_its_own_is_named_and_sent_to_history(tmp_path):
    def add_well(flow):
        flopy.mf6.ModflowGwfmaw(
            flow,
            nmawwells=1,
            packagedata=[(0, 0.2, 0.0, 20.0, "thiem", 1)],
            connectiondata=[(0, 0, (1, 1, 4), 10.0, 0.0, 0.0, 0.0)],
            perioddata={1: [(0, "rate", -80.0)], 2: [(0, "status", "active")]},
        )

    folder = build(tmp_path, more=add_well)
    model = bk.create_model("modflow6", path=folder)
    true = own_run(folder)
    agree(model, model.whole_run(ENDS, {})["head"], true)
    options = {"parameters": {"log_k": bk.Normal(0, 0.1)}, "members": 2, "noise": 0.01}
    assert bk.assimilate(wells(model, true), model, **options).attrs["method"] == "history"
    with pytest.raises(bk.InputError, match=r"multi-aquifer wells \(flow.maw\).*'history'"):
        bk.assimilate(wells(model, true), model, method="adaptive", **options)


def test_mistakes_are_named(tmp_path):
    with pytest.raises(bk.InputError, match="has no mfsim"):
        bk.create_model("modflow6", path=tmp_path)
    with pytest.raises(bk.InputError, match="Install MODFLOW 6"):
        bk.create_model("modflow6", path=build(tmp_path), executable="mf7")
    model = bk.create_model("modflow6", path=tmp_path)
    table = wells(model, np.full((5, 60), 20.0))
    cases = {
        "no parameter 'log_porosity'": (table, {"parameters": {"log_porosity": 0}}),
        "is no layer": (table.assign(layer=3), {}),
        "own files end at its time 23": (table, {"ahead": 1}),
        "the model's own is 'days'": (table, {"time_unit": "hour"}),
    }
    for message, (given, options) in cases.items():
        with pytest.raises(bk.InputError, match=message):
            bk.assimilate(given, model, **options)


@pytest.mark.parametrize("method", ["history", "adaptive"])
def test_heads_on_the_start_date_are_those_of_the_steady_period(tmp_path, method):
    model = bk.create_model("modflow6", path=build(tmp_path / "model"))
    true = own_run(build(tmp_path / "true", k=8.0))[0]
    cells = [2, 9, 16, 21, 40, 47]
    table = pd.DataFrame(model.domain.points[cells], columns=list("xyz"))
    table = table.assign(time=pd.Timestamp("2020-01-01"), value=true[cells])
    beliefs = {"log_k": bk.Normal(0, 0.5)}
    result = bk.assimilate(table, model, parameters=beliefs, noise=0.01, members=6, method=method)
    assert result["sensors"].sizes["reading"] == len(cells)
    agree(model, result["mean"].values, true, atol=0.03)
