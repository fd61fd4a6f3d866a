"""Generators against the full covariance, tensorly, and the ensembles that they came from."""

import cases
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import bayeskrig as bk
from bayeskrig.scenarios import ensemble as reading
from bayeskrig.scenarios import forms


def waves(members=60, times=14, shape=(5, 8), seed=0, noise=0.02):
    """Patterns with courses of their own in time, one of which changes sign."""
    rng, t = np.random.default_rng(seed), np.linspace(0, 1, times)[:, None, None]
    y, x = np.meshgrid(*(np.linspace(0, 3, n) for n in shape), indexing="ij")
    parts = [np.sin(x) * np.sin(7 * t), np.cos(y) * t, 0.5 * np.sin(x + y - 4 * t)]
    values = 10 + np.tensordot(rng.standard_normal((members, 3)), parts, 1)
    values += noise * rng.standard_normal(values.shape)
    coords = {"time": np.datetime64("2024-01-01", "ns") + np.arange(times) * np.timedelta64(1, "D")}
    return xr.DataArray(
        values, coords | {"x": x[0]}, ("member", "time", "y", "x"), "head", {"units": "m"}
    )


def effects(generator):
    found = generator["generator_loadings"].astype(float) * generator.attrs["loadings_scale"]
    if "generator_modes" in generator:
        found = xr.dot(found, generator["generator_modes"], dim="generator_mode")
    return found.values.reshape(*found.shape[:2], -1)


@pytest.mark.filterwarnings("ignore:.*above the tolerance")
@pytest.mark.parametrize("form", forms.FORMS)
@given(seed=st.integers(0, 99), rank=st.integers(1, 4), members=st.sampled_from([8, 50]))
def test_the_stated_errors_are_those_of_the_full_tensors(form, seed, rank, members):
    source = waves(members, 6, (3, 4), seed, 0.2)
    generator = bk.compress(source, form=form, rank=rank, novelty=1)
    true = (source - source.mean("member")).values.reshape(members, 6, -1) / np.sqrt(members - 1)
    for name, rule in (("spatial", "mti,mtj->tij"), ("temporal", "msi,mti->ist")):
        exact, own = (np.einsum(rule, a, a) for a in (true, effects(generator)))
        error = np.linalg.norm(exact - own) / np.linalg.norm(exact)
        assert generator.attrs[f"{name}_error"] == pytest.approx(error, abs=1e-5)


@pytest.mark.parametrize("rank", [1, 3])
def test_the_constrained_form_is_tuckers_with_one_profile(rank):
    from tensorly import decomposition, tucker_to_tensor

    source = waves()
    tensor = bk.covariance_tensor(source)
    np.testing.assert_allclose(tensor[3], np.cov(source.values[:, 3].reshape(60, -1).T))
    theirs = tucker_to_tensor(decomposition.tucker(tensor, [1, rank, rank], tol=1e-12))
    error = np.linalg.norm(tensor - theirs) / np.linalg.norm(tensor)
    assert bk.factorise(tensor, form="constrained", rank=rank)["error"] == pytest.approx(
        error, abs=1e-5
    )
    with pytest.warns(bk.BayeskrigWarning, match="does not fit this process"):
        generator = bk.compress(source, form="constrained", rank=rank)
    assert generator.attrs["spatial_error"] == pytest.approx(error, abs=1e-5)


def test_cp_and_tucker_recover_a_tensor_of_low_rank():
    rng = np.random.default_rng(0)
    modes, profiles = rng.standard_normal((2, 9)), rng.random((2, 7))
    tensor = np.einsum("ri,rj,rt->tij", modes, modes, profiles)
    assert max(bk.factorise(tensor, form=form, rank=2)["error"] for form in ("cp", "tucker")) < 1e-3
    assert bk.factorise(tensor, form="rank-1")["error"] > 0.05


def test_eta_is_recovered_where_the_papers_form_holds():
    rng = np.random.default_rng(0)
    eta = rng.exponential(size=200)
    values = eta[:, None, None] * np.exp(-np.arange(6.0))[:, None] * rng.random(9)
    generator = bk.compress(values, form="constrained")
    np.testing.assert_allclose(
        generator["generator_eta"].T[0], (eta - eta.mean()) / eta.std(ddof=1), atol=1e-5
    )
    assert generator.sizes["generator_pattern"] == 1


@pytest.mark.parametrize("form", ["modes", "kl"])
def test_streaming_and_sketching_keep_the_tolerance(monkeypatch, form):
    source = waves(shape=(12, 15), noise=0.15)
    whole = bk.compress(source, form=form, tolerance=0.02)
    for module, name, value in (
        (reading, "_ENTRIES", 1),
        (reading, "EXACT", 0),
        (forms, "_FIRST_WIDTH", 4),
    ):
        monkeypatch.setattr(module, name, value)
    for generator in (whole, bk.compress(source, form=form, tolerance=0.02)):
        assert (
            max(generator.attrs[f"{n}_error"] for n in ("spatial", "temporal", "variance")) <= 0.02
        )
    assert bk.compress(source, form=form, tolerance=0.2).nbytes < whole.nbytes / 2


def test_scenarios_keep_skewed_exceedances_and_are_new():
    source = np.exp(0.8 * (waves(300, noise=0) - 10))
    generator = bk.compress(source, tolerance=0.005)
    limit = source.quantile(0.9, "member").drop_vars("quantile")

    def error(own):
        return np.sqrt((((bk.sample(own, members=1500) > limit).mean("member") - 0.1) ** 2).mean())

    assert error(generator) < 1.5 * generator.attrs["exceedance_error"] < 0.05
    assert error(bk.compress(source, tolerance=0.005, novelty=1)) > 1.3 * error(generator)
    logged = bk.compress(source, transform="log", tolerance=0.005)
    assert error(logged) < 0.03
    assert (bk.sample(logged, members=50) > 0).all()
    assert np.abs(source - bk.sample(generator, members=1)[0]).max(["time", "y", "x"]).min() > 0.01


def test_a_covariance_function():
    def covariance(a, s, b, t):
        return np.exp(-np.linalg.norm(a - b, axis=-1) - np.abs(s - t)) * (1 + s) * (1 + t)

    where = {"points": np.linspace(0, 2, 6), "times": [0, 0.5, 1]}
    draws = bk.sample(bk.compress(covariance, tolerance=1e-3, **where), members=3000).values
    assert np.mean(draws[:, 0, 0] * draws[:, 2, 1]) == pytest.approx(2 * np.exp(-1.4), abs=0.1)
    assert bk.covariance_tensor(covariance, **where)[2, 0, 1] == pytest.approx(4 * np.exp(-0.4))
    with pytest.raises(bk.InputError, match="no covariance"):
        bk.compress(lambda *given: 1 - covariance(*given), **where)


def test_the_commands_keep_the_name_the_dimensions_and_the_mask(tmp_path, command, capsys):
    source = waves().transpose("time", "member", "x", "y").astype("float32")
    source[:, :, 0, 1] = np.nan
    source.assign_coords(depth=("y", np.arange(5))).to_netcdf(tmp_path / "e.nc")
    command("compress", tmp_path / "e.nc", "--out", tmp_path / "g.nc", "--tolerance", 0.01)
    command("sample", tmp_path / "g.nc", "--members", 7, "--seed", 3, "--out", tmp_path / "s.nc")
    with xr.open_dataset(tmp_path / "s.nc") as data:
        found = data["head"].load()
    assert (found.dims, found.dtype, found.attrs["units"]) == (source.dims, "float32", "m")
    assert (found["time"] == source["time"]).all()
    assert np.isnan(found).sum() == 7 * 14
    xr.testing.assert_equal(
        found, bk.sample(tmp_path / "g.nc", members=9, seed=3).isel(member=slice(7))
    )
    assert not found.equals(bk.sample(tmp_path / "g.nc", members=7))
    assert "no generator" in command(
        "sample", tmp_path / "e.nc", "--members", 1, "--out", tmp_path / "t.nc", status=2
    )
    assert "an input" in command(
        "compress", tmp_path / "e.nc", "--out", tmp_path / "e.nc", "--overwrite", status=2
    )


@pytest.mark.parametrize("method", ["adaptive", "model"])
def test_a_runs_members_are_trajectories(tmp_path, command, method):
    config = cases.CONFIG.replace("members = 8", "members = 20\ntimes = [4]")
    path = cases.write_case(tmp_path, config, cases.readings((0, 1, 2, 3), 6))
    command("run", path, "--method", method, "--keep-members", "--no-report")
    result = bk.open_result(tmp_path / "results")
    members = result["members"]["value"]
    np.testing.assert_allclose(members.mean("member"), result["mean"], atol=1e-8)
    np.testing.assert_allclose(members.std("member"), result["sd"], atol=1e-8)
    for t in range(4):
        now, then = (members.isel(time=k, drop=True) for k in (t, t + 1))
        assert xr.corr(now, then, "member").mean() > 0.3
    command("compress", tmp_path / "results", "--out", tmp_path / "g.nc")
    assert bk.sample(tmp_path / "g.nc", members=2).dims == ("member", "time", "y", "x")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bk.compress(waves(2)), "3 members"),
        (lambda: bk.compress(np.ones((5, 4, 3))), "do not differ"),
        (lambda: bk.compress(waves().where(lambda v: v < 12)), "others have none"),
        (lambda: bk.compress(waves() - 10, transform="log"), "too low"),
        (lambda: bk.compress(waves()[0]), "no member dimension"),
        (lambda: bk.compress(cases.run(cases.readings(), method="kriging")), "keep its members"),
        (lambda: cases.run(cases.readings(), method="faye", keep_members=True), "afresh"),
        (
            lambda: bk.sample(bk.compress(waves()).assign_attrs(generator_format=2), members=1),
            "Upgrade",
        ),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(bk.InputError, match=message):
        call()
