import os
import signal
import time

import numpy as np
import pytest
import xarray as xr
from cases import GRID, readings, run, script_config, write_case
from distributed import LocalCluster

import bayeskrig as bk
from bayeskrig.execution.runner import Runner

FAULTY = """
import ctypes, os, sys, time
from pathlib import Path
import numpy as np

def step(field, start, stop, parameters):
    fault, marker = parameters.get("fault"), Path(__file__).with_name("tried")
    if fault == 1: raise ValueError("negative porosity")
    if fault == 2: sys.exit(3)
    if fault == 3: time.sleep(60)
    if fault == 4: ctypes.string_at(0)
    if fault == 5: return field * np.nan
    if fault == 6: return field.ravel()[:-1]
    if fault == 7 and not marker.exists():
        marker.touch()
        os._exit(1)
    return field + 1
"""
REASONS = [
    "negative porosity",
    "SystemExit",
    "timed out",
    "SIGSEGV",
    "not finite",
    "shape",
    "crashed",
]


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as local:
        yield local


@pytest.mark.slow
@pytest.mark.parametrize("where", ["local", "dask"])
def test_each_failure_is_retried_then_dropped_and_recorded(tmp_path, request, where):
    (tmp_path / "faulty.py").write_text(FAULTY)
    place = {"jobs": 2}
    if where == "dask":
        place = {"scheduler": request.getfixturevalue("cluster").scheduler_address}
    model = bk.create_model(f"{tmp_path}/faulty.py:step", GRID)
    runner = Runner(model, bk.Execution(timeout=1.5, **place))
    fields = np.multiply.outer(np.arange(12.0), np.ones(GRID.shape))
    try:
        with pytest.warns(bk.BayeskrigWarning, match="dropped"):
            outputs, kept = runner.advance(fields, 0, 1, [{"fault": k} for k in range(12)])
    finally:
        runner.close()
    assert kept.tolist() == [0, 7, 8, 9, 10, 11]
    np.testing.assert_array_equal(outputs, fields[kept] + 1)
    for k, (failure, reason) in enumerate(zip(runner.tally.failures, REASONS, strict=True), 1):
        assert (failure.member, failure.parameters, failure.dropped) == (k, {"fault": k}, k < 7)
        assert reason in failure.reason


def test_one_bad_member_does_not_sink_a_batch():
    model = bk.create_model("convection-diffusion", GRID)
    runner, members = Runner(model, bk.Execution()), [{"decay": d} for d in (1, -1, 2)]
    with pytest.warns(bk.BayeskrigWarning):
        assert runner.advance(np.ones((3, *GRID.shape)), 0, 1, members)[1].tolist() == [0, 2]


@pytest.mark.parametrize("method", ["adaptive", "faye", "model"])
def test_every_method_goes_on_without_its_failed_members(method):
    sound = bk.create_model("convection-diffusion", GRID, boundary="open")

    def fickle(field, start, stop, parameters):
        if int(1e6 * (field.sum() + parameters["velocity_x"])) % 6 == 0:
            raise ArithmeticError("diverged")
        return sound(field, start, stop, parameters)

    options = {"method": method, "members": 20, "times": [6]}
    with pytest.warns(bk.BayeskrigWarning, match="diverged"):
        result = run(readings(), model=fickle, **options)
    assert xr.corr(result["mean"], run(readings(), **options)["mean"]) > 0.95
    assert result["failures/dropped"].all()
    assert result["failures/parameter"].values.tolist() == ["diffusivity", "velocity_x"]
    with pytest.raises(bk.RunError, match=r"quorum of (\d+) in \1 runs"):
        run(readings(), model=fickle, execution=bk.Execution(quorum=1), **options)


def test_below_the_quorum_the_run_stops_and_can_be_resumed(tmp_path, command):
    source = "def step(u, a, b, p):\n    if b > {}: raise OSError('licence expired')\n"
    source += "    return u * (1 - p['velocity_x'] / 9)"
    config = write_case(tmp_path, script_config())
    (tmp_path / "mine.py").write_text(source.format(2))
    message = command("run", config, "--no-report", status=1)
    assert all(
        part in message for part in ("at time 2.5", "licence expired", "velocity_x =", "--resume")
    )
    (tmp_path / "mine.py").write_text(source.format(9))
    command("run", config, "--no-report", "--resume")
    command("run", config, "--no-report", "--out", tmp_path / "unbroken")
    a, b = (xr.load_dataset(tmp_path / name / "result.nc") for name in ("results", "unbroken"))
    xr.testing.assert_identical(a, b)


@pytest.mark.parametrize("method", ["adaptive", "faye"])
def test_the_answer_is_the_same_on_any_workers(cluster, method):
    here = run(readings(), method=method)
    for place in ({"jobs": 2}, {"scheduler": cluster.scheduler_address}):
        assert run(readings(), method=method, execution=bk.Execution(**place)).identical(here)


def test_workers_use_one_blas_thread_each():
    def threads(field, start, stop, parameters):
        from threadpoolctl import threadpool_info

        return 0 * field + max(pool["num_threads"] for pool in threadpool_info())

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("OPENBLAS_NUM_THREADS", "2")
        runner = Runner(threads, bk.Execution(jobs=2))
        outputs, _ = runner.advance(np.zeros((2, *GRID.shape)), 0, 1, [{}, {}])
    runner.close()
    assert outputs.max() == 1


def test_losing_a_dask_worker_changes_nothing(cluster, tmp_path):
    sound, marker = (
        bk.create_model("convection-diffusion", GRID, boundary="open"),
        tmp_path / "lost",
    )

    def treacherous(field, start, stop, parameters):
        if stop > 2 and os.getppid() in workers:
            try:
                marker.touch(exist_ok=False)
                os.kill(os.getppid(), signal.SIGKILL)
                time.sleep(10)
            except FileExistsError:
                pass
        return sound(field, start, stop, parameters)

    workers = [nanny.pid for nanny in cluster.workers.values()]
    result = run(
        readings(), model=treacherous, execution=bk.Execution(scheduler=cluster.scheduler_address)
    )
    assert marker.exists()
    assert result.identical(run(readings(), model=treacherous))
