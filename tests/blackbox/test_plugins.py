import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from cases import CONFIG, GRID, script_config, write_case

from blackbox import create_model
from blackbox.testing import check_model

EXAMPLE = Path(__file__).parents[2] / "examples/plugin"


@pytest.mark.slow
def test_the_example_installs_and_runs_by_name_beside_a_broken_plugin(tmp_path):
    site, source = tmp_path / "site", shutil.copytree(EXAMPLE, tmp_path / "source")
    pip = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--no-build-isolation"]
    subprocess.run([*pip, "--no-index", "--target", site, source], check=True)
    (site / "broken-1.dist-info").mkdir()
    (site / "broken-1.dist-info/METADATA").write_text("Name: broken\nVersion: 1\n")
    (site / "broken-1.dist-info/entry_points.txt").write_text("[bayeskrig.models]\nbad = broken:M")
    (site / "broken.py").write_text("raise OSError('libgfortran is missing')")

    def python(*words):
        environment = os.environ | {"PYTHONPATH": str(site)}
        return subprocess.run(
            [sys.executable, "-m", *words],
            env=environment,
            capture_output=True,
            text=True,
            cwd=tmp_path,
        )

    assert "1 passed" in python("pytest", source / "tests").stdout
    text = script_config("fisher").replace("velocity_x", "growth")
    done = python("bayeskrig", "run", write_case(tmp_path, text), "--no-report")
    assert done.returncode == 0, done.stderr
    done = python("bayeskrig", "check", write_case(tmp_path, script_config("bad")))
    assert done.returncode == 2
    assert "libgfortran is missing" in done.stderr


def spoils(field, start, stop, parameters):
    field *= parameters["a"]
    return field


class Locked:
    lock = None

    def __init__(self):
        self.lock = threading.Lock()

    def __call__(self, field, start, stop, parameters):
        return field * parameters["a"]


class Mixing(Locked):
    def __init__(self):
        self.batch = lambda fields, *rest: 0 * fields + fields.mean(axis=0)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda u, a, b, p: u.T, r"shape \(13, 9\), not \(9, 13\)"),
        (lambda u, a, b, p: None, "returned None"),
        (lambda u, a, b, p: u + np.nan, "117 values that are not finite"),
        (lambda u, a, b, p: u + 1j, "not an array of real numbers"),
        (lambda u, a, b, p: p["b"], "raised KeyError"),
        (spoils, "modified its input"),
        (lambda u, a, b, p: u + np.random.default_rng().random(), "not deterministic"),
        (lambda u, a, b, p: u + 1, "ignores the parameter a"),
        (Locked(), "cannot be sent to a worker"),
        (Mixing(), "batch differs"),
    ],
    ids=range(10),
)
def test_each_fault_is_named_and_no_other(model, message):
    with pytest.raises(AssertionError, match=message) as caught:
        check_model(model, GRID, {"a": 2})
    assert str(caught.value).count("\n- ") == 1


def test_the_built_in_model_keeps_the_contract():
    model = create_model("convection-diffusion", GRID, source="x", velocity=["y", 0])
    check_model(model, GRID, dict.fromkeys(model.parameter_names, 0.1))


@pytest.mark.parametrize(
    ("body", "message"),
    [("return u + 1", "ignores the parameter velocity_x"), ("import os; os._exit(7)", "crashed")],
)
def test_the_check_command(tmp_path, command, body, message):
    command("check", write_case(tmp_path, CONFIG))
    (tmp_path / "mine.py").write_text(f"def step(u, a, b, p):\n    {body}")
    assert message in command("check", write_case(tmp_path, script_config()), status=1)
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize(("season", "status"), [(6, 0), (99, 1)])
def test_a_parameter_may_act_in_one_season_only(tmp_path, command, season, status):
    command("init", tmp_path)
    (tmp_path / "model.py").write_text(
        "def step(field, start, stop, p):\n"
        f"    return field - p['melt'] * (max(stop, {season}) - max(start, {season}))\n"
    )
    (tmp_path / "snow.toml").write_text(
        'observations.path = "observations.csv"\n'
        'model = { name = "model.py:step", parameters.melt = { mean = 1, sd = 1 } }\n'
    )
    said = command("check", tmp_path / "snow.toml", status=status)
    assert ("ignores the parameter melt" in said) == bool(status)
