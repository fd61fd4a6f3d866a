"""Results that go to disk as they are made, and maps that are cut short."""

import resource
import subprocess
import sys
import tracemalloc

import combinations
import numpy as np
import pytest
import xarray as xr
from cases import GRID, readings

import bayeskrig as bk
from bayeskrig.io.grids import slabs
from bayeskrig.io.output import shelf
from bayeskrig.report import views
from bayeskrig.run import records, resume


def all_is_large(monkeypatch):
    monkeypatch.setattr(shelf, "MOST_BYTES", 0)
    monkeypatch.setattr(slabs, "MOST_BYTES", 0)
    monkeypatch.setattr(slabs, "_SLAB_BYTES", 20_000)
    monkeypatch.setattr(views, "_MOST_READ", 100)


def as_stored(folder):
    with xr.open_datatree(folder / "result.nc", decode_cf=False) as tree:
        for node in tree.subtree:
            for own in node.data_vars.values():
                own.attrs["coordinates"] = sorted(own.attrs.get("coordinates", "").split())
        return tree.load()


@pytest.mark.parametrize(
    "case",
    [
        "simulator grid smoother members outline threshold forecast at dates",
        "heat mesh log kriging",
        "precomputed",
        "map volume spherical",
    ],
)
def test_a_result_from_disk_is_the_one_from_memory(case, tmp_path, command, monkeypatch):
    words = [*combinations.write(set(case.split()), tmp_path), "--overwrite"]
    command(*words)
    folder = tmp_path / "results"
    whole, page = as_stored(folder), (folder / "report.html").read_text(encoding="utf-8")
    all_is_large(monkeypatch)
    command(*words)
    xr.testing.assert_identical(as_stored(folder), whole)
    assert page == (folder / "report.html").read_text(encoding="utf-8")


def test_memory_does_not_grow_with_the_times(tmp_path, command, monkeypatch):
    all_is_large(monkeypatch)
    monkeypatch.setattr(slabs, "_SLAB_BYTES", 1_000_000)
    flags = ["--grid=x=0:3:200", "--grid=y=0:2:100", "--method", "spline", "--no-report"]
    peaks = []
    for times in (2, 4, 16):  # the first is for what is imported
        readings(np.arange(times), count=8).to_csv(tmp_path / "t.csv", index=False)
        tracemalloc.start()
        command("map", tmp_path / "t.csv", *flags, "--overwrite")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    one_time = 4 * 8 * 200 * 100
    assert peaks[2] - peaks[1] < 2 * one_time


@pytest.mark.slow
def test_a_disk_that_fills_under_a_large_result_loses_nothing(tmp_path, command):
    readings().to_csv(tmp_path / "t.csv", index=False)
    words = ["map", str(tmp_path / "t.csv"), "--no-report", "--method", "spline"]
    program = (
        "import sys; from bayeskrig.io.grids import slabs; slabs.MOST_BYTES = 0; "
        f"from bayeskrig.cli import main; sys.exit(main({words}))"
    )
    done = subprocess.run(
        [sys.executable, "-c", program],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (600_000, 600_000)),
    )
    assert (done.returncode, "cannot write" in done.stderr) == (1, True), done.stderr
    assert not list(tmp_path.glob("results/*.nc")) + list(tmp_path.glob("results/.*.nc"))
    assert "0 more time(s)" in command(*words, "--resume")
    assert bk.open_result(tmp_path / "results")["mean"].notnull().all()


@pytest.mark.parametrize("case", ["map grid threshold at", "map grid spacetime ahead gap"])
def test_a_map_that_is_cut_short_resumes(case, tmp_path, command, monkeypatch):
    words = [*combinations.write(set(case.split()), tmp_path), "--no-report"]
    command(*words, "--out", tmp_path / "whole")
    made = []
    record = records._record

    def dying(job, state, time):
        made.append(time)
        if made == [1, 2, 3, 4]:
            raise KeyboardInterrupt
        return record(job, state, time)

    monkeypatch.setattr(records, "_record", dying)
    command(*words, status=130)
    assert "--resume to go on" in command(*words, status=2)
    assert "seed was 0" in command(*words, "--resume", "--seed", 1, status=2)
    command(*words, "--resume")
    assert min(made[4:]) == 4
    xr.testing.assert_identical(*(bk.open_result(tmp_path / own) for own in ("results", "whole")))
    assert not (tmp_path / "results/checkpoint").exists()


def test_a_map_resumes_only_with_the_same_readings(tmp_path, monkeypatch):
    monkeypatch.setattr(resume, "PAUSE", 0)
    table = readings()
    first = bk.interpolate(table, GRID, checkpoint=tmp_path)
    monkeypatch.setattr(records, "_record", None)
    xr.testing.assert_identical(bk.interpolate(table[::-1], GRID, checkpoint=tmp_path), first)
    with pytest.raises(bk.InputError, match="the table was"):
        bk.interpolate(readings((0, 1, 2.5, 3, 4)), GRID, checkpoint=tmp_path)


def test_a_result_can_be_opened_lazily(tmp_path, command):
    readings().assign(unit="ug/l").to_csv(tmp_path / "t.csv", index=False)
    command("map", tmp_path / "t.csv", "--no-report", "--method", "spline")
    whole = bk.open_result(tmp_path / "results")
    with bk.open_result(tmp_path / "results", lazy=True) as lazy:
        xr.testing.assert_identical(lazy["mean"][2], whole["mean"][2])
        assert not lazy["mean"].variable._in_memory
