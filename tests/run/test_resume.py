import resource
import subprocess
import sys

import numpy as np
import pandas as pd
import psutil
import pytest
import xarray as xr
from cases import CONFIG, has_ended, readings, run, script_config, wait_for, write_case

from bayeskrig.io.output import checkpoint

RUN = [sys.executable, "-m", "bayeskrig", "run", "--no-report"]
PRECOMPUTED = '[observations]\npath = "observations.csv"\n[model]\nname = "precomputed"\n'


def same(a, b):
    with xr.open_datatree(a / "result.nc") as one, xr.open_datatree(b / "result.nc") as other:
        xr.testing.assert_identical(one, other)
    return True


@pytest.mark.parametrize(
    "flags", [["--smoother"], *(["--method", m] for m in ("faye", "kriging", "model"))], ids=str
)
def test_a_daily_update_equals_one_run(tmp_path, command, flags):
    table = readings()
    pd.DataFrame({"time": [0.5, 1, 2, 9], "x": 1.1, "y": 0.7}).to_csv(
        tmp_path / "at.csv", index=False
    )
    flags = [*flags, "--no-report", "--at", tmp_path / "at.csv"]
    for last in (0, 1, 3, 3):
        said = command(
            "run", write_case(tmp_path, table=table[table.time <= last][::-1]), "--resume", *flags
        )
    assert "with 1 more time" in said  # the forecast alone
    command("run", tmp_path / "config.toml", "--out", tmp_path / "whole", *flags)
    assert same(tmp_path / "results", tmp_path / "whole")
    assert (
        len({(tmp_path / name / "predictions.csv").read_text() for name in ("results", "whole")})
        == 1
    )


def test_an_update_runs_the_model_for_the_new_times_only(tmp_path):
    stops = []

    def step(field, start, stop, parameters):
        stops.append(stop)
        return field * parameters["velocity_x"] * 4

    options = {"model": step, "checkpoint": tmp_path}
    run(readings().query("time < 3"), **options)
    stops.clear()
    assert run(readings(), **options).sizes["time"] == 4
    assert set(stops) == {3}


def test_new_sites_do_not_move_the_grid_or_the_earlier_maps(tmp_path, command):
    table = readings().assign(model=lambda t: t.value + t.x)
    table.loc[table.time == 3, "x"] += 1
    early = []
    for rows in (table[table.time < 3], table):
        command("run", write_case(tmp_path, PRECOMPUTED, rows), "--resume", "--no-report")
        result = xr.load_dataset(tmp_path / "results/result.nc")
        early.append(result["mean"][:3].dropna("site", how="all"))
    xr.testing.assert_identical(*early)


@pytest.mark.parametrize(
    ("config", "change", "message"),
    [
        (CONFIG.replace("members = 8", "members = 9"), None, "members was 8, and is now 9"),
        (CONFIG.replace("open", "zero"), None, "model.boundary was open, and is now zero"),
        (CONFIG.replace("0.05", "0.06"), None, "model.parameters.velocity_x was"),
        (CONFIG.replace("size = 9", "size = 8"), None, "grid.y was"),
        (CONFIG + "times = [1.5]", None, "past time 1.5"),
        (
            CONFIG,
            lambda t: t.assign(value=t.value.mask(t.index == 25, 7)),
            "row 27, at the past time 1, was",
        ),
        (CONFIG, lambda t: t.drop(25), "19 readings at the past time 1, and had 20"),
        (CONFIG, lambda t: pd.concat([t, t[:1].assign(time=2)]), "row 82 is new"),
    ],
    ids=range(8),
)
def test_changes_are_refused_with_what_differs(tmp_path, command, config, change, message):
    flags = "--no-report", "--method", "model"
    command("run", write_case(tmp_path), *flags)
    before = {path: path.read_bytes() for path in tmp_path.glob("results/**/*.n*")}
    changed = write_case(tmp_path, config, change and change(readings()))
    assert message in command("run", changed, "--resume", *flags, status=2)
    assert before == {path: path.read_bytes() for path in before}


@pytest.mark.slow
def test_dying_at_any_write_loses_nothing(tmp_path, command, monkeypatch):
    config, flags = write_case(tmp_path, table=readings((0, 1, 2))), ("--no-report", "--members", 4)
    command("run", config, "--out", tmp_path / "whole", *flags)
    for fatal in range(5):  # the settings, a state for each time, and the result
        calls, rename = iter(range(99)), type(tmp_path).replace

        def dying(source, target, calls=calls, fatal=fatal, rename=rename):
            if next(calls) == fatal:
                raise KeyboardInterrupt
            return rename(source, target)

        with monkeypatch.context() as patch:
            patch.setattr(type(tmp_path), "replace", dying)
            command("run", config, "--out", tmp_path / str(fatal), *flags, status=130)
        command("run", config, "--out", tmp_path / str(fatal), "--resume", *flags)
        assert same(tmp_path / str(fatal), tmp_path / "whole")


@pytest.mark.slow
def test_kill_9_leaves_no_worker_no_lock_and_a_run_to_resume(tmp_path, command):
    config, hold = write_case(tmp_path, script_config()), tmp_path / "hold"
    (tmp_path / "mine.py").write_text(
        "import os, time\ndef step(u, a, b, p):\n"
        f"    while b > 2 and os.path.exists({str(hold)!r}): time.sleep(0.05)\n"
        "    return u * (1 - p['velocity_x'] / 9)"
    )
    hold.touch()
    process = subprocess.Popen([*RUN, config], stderr=subprocess.DEVNULL)
    try:
        wait_for((tmp_path / "results/checkpoint/time-000001.npz").exists)
        assert "another run is writing" in command("run", config, "--resume", status=2)
        workers = psutil.Process(process.pid).children()
    finally:
        process.kill()
        process.wait()
    assert workers
    wait_for(lambda: all(has_ended(worker.pid) for worker in workers), 20)
    hold.unlink()
    command("run", config, "--resume", "--no-report")
    command("run", config, "--out", tmp_path / "whole", "--no-report")
    assert same(tmp_path / "results", tmp_path / "whole")


@pytest.mark.slow
@pytest.mark.parametrize("room", [16_000, 60_000])
def test_a_write_that_finds_no_room_loses_nothing(tmp_path, command, room):
    """A limit on file size fails a write midway, as a full disk does: a state, or the result."""
    config = write_case(tmp_path)
    done = subprocess.run(
        [*RUN, config],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
    )
    assert done.returncode == 1
    assert "cannot write" in done.stderr
    assert not list(tmp_path.glob("results/**/*.part*"))
    command("run", config, "--resume", "--no-report")
    command("run", config, "--out", tmp_path / "whole", "--no-report")
    assert same(tmp_path / "results", tmp_path / "whole")


def test_what_is_saved_does_not_grow_and_holds_no_pickle(tmp_path, monkeypatch):
    """The past that the filter keeps is shortened, so that a short run outlasts it."""
    monkeypatch.setattr("bayeskrig.methods.adaptive.history.HISTORY", 1)
    monkeypatch.setattr("bayeskrig.methods.adaptive.simulated.innovations.RECENT", 1)
    sizes = []

    def measure(done, total):
        latest = max(tmp_path.glob("time-*"))
        sizes.append(latest.stat().st_size + (tmp_path / "state.npz").stat().st_size)

    run(readings(np.arange(20) / 5), checkpoint=tmp_path, smoother=2, progress=measure)
    assert max(sizes[10:]) < 1.02 * min(sizes[7:10])
    for path in tmp_path.glob("*.npz"):
        with np.load(path, allow_pickle=False) as arrays:
            assert all(array.dtype != object for array in arrays.values())


def test_a_damaged_or_newer_checkpoint_is_refused(tmp_path, command, monkeypatch):
    flags = "run", write_case(tmp_path), "--no-report", "--resume", "--method", "model"
    command(*flags)
    (tmp_path / "results/checkpoint/time-000001.npz").write_bytes(b"PK")
    assert "time-000001.npz is missing or damaged" in command(*flags, status=2)
    monkeypatch.setitem(checkpoint.FORMATS, "checkpoint", 0)
    assert "Upgrade bayeskrig" in command(*flags, status=2)
