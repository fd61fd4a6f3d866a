"""No worker or program outlives the run that started it, however that run ends."""

import multiprocessing
import subprocess
import sys

import numpy as np
import psutil
import pytest
from cases import GRID, has_ended, script_config, wait_for, write_case
from distributed import Client, LocalCluster

import bayeskrig as bk
from bayeskrig.execution.runner import Runner

# The model holds the GIL for good, as compiled code may, so no thread of its own could end it.
STUCK = """
import ctypes, os, subprocess, sys
from pathlib import Path

def step(field, start, stop, parameters):
    child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
    for pid in (child.pid, os.getpid()):
        (Path(__file__).parent / f"{pid}.pid").touch()
    ctypes.PyDLL(None).sleep(600)

if __name__ == "__main__":
    step(0, 0, 0, 0)
"""
PROGRAM = f'"executable"\ncommand = ["{sys.executable}", "mine.py", "{{{{velocity_x}}}}", '
PROGRAM += '"{{diffusivity}}"]'


def start_command(config):
    words = [sys.executable, "-m", "bayeskrig", "run", config, "--no-report"]
    return subprocess.Popen(words, stderr=subprocess.PIPE, text=True)


def stuck_processes(folder):
    wait_for(lambda: len(list(folder.glob("*.pid"))) >= 2)
    return [int(path.stem) for path in folder.glob("*.pid")]


@pytest.mark.parametrize("model", ['"mine.py:step"', PROGRAM], ids=["function", "executable"])
def test_nothing_outlives_a_killed_parent(tmp_path, monkeypatch, model):
    # As on Windows, a process is never told that it has a new parent.
    (tmp_path / "sitecustomize.py").write_text(
        "import os\nparent = os.getppid()\nos.getppid = lambda: parent\nprint('noise', flush=True)"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    (tmp_path / "mine.py").write_text(STUCK)
    config = write_case(tmp_path, script_config().replace('"mine.py:step"', model))
    with start_command(config) as parent:
        pids = stuck_processes(tmp_path)
        pids += [child.pid for child in psutil.Process(parent.pid).children(recursive=True)]
        assert not any(map(has_ended, pids))
        parent.kill()
        wait_for(lambda: all(map(has_ended, pids)))


@pytest.mark.slow
def test_an_empty_cluster_is_named_and_a_killed_client_leaves_no_model_on_it(tmp_path):
    (tmp_path / "mine.py").write_text(STUCK)
    settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=0, **settings) as cluster:
        execution = f'[execution]\nscheduler = "{cluster.scheduler_address}"\n'
        with start_command(write_case(tmp_path, script_config() + execution)) as client:
            said = next(line for line in client.stderr if "Dask" in line)
            assert f"{cluster.scheduler_address} has no workers" in said
            cluster.scale(1)
            pids = stuck_processes(tmp_path)
            client.kill()
            wait_for(lambda: all(map(has_ended, pids)))
        with Client(cluster, set_as_default=False) as other:
            daemon = other.submit(lambda: multiprocessing.current_process().daemon).result()
            assert daemon, "the worker is free for other work, and as Dask made it"


def test_a_model_may_print_and_read_without_disturbing_its_worker(capfd):
    def chatty(field, start, stop, parameters):
        print("solving")
        subprocess.run([sys.executable, "-c", "print('from a child')"], check=True)
        return field + len(sys.stdin.read()) + len(sys.argv)

    before = set(psutil.Process().children())
    runner = Runner(chatty, bk.Execution(isolate=True))
    outputs, _ = runner.advance(np.zeros((2, *GRID.shape)), 0, 1, [{}, {}])
    runner.close()
    assert (outputs == 1).all()
    printed = capfd.readouterr().err
    assert printed.count("solving") == printed.count("from a child") == 2
    assert set(psutil.Process().children()) <= before
