import sys

import numpy as np
import pytest
from cases import GRID, has_ended, wait_for
from models import compiled

import bayeskrig as bk
from blackbox import InputError, create_model
from blackbox.testing import check_model

FIELD = np.arange(117.0).reshape(GRID.shape) / 7


def python(folder, code, *arguments, **settings):
    (folder / "program.py").write_text(code)
    command = [sys.executable, "program.py", *arguments]
    return create_model("executable", GRID, folder=folder, command=command, **settings)


@pytest.mark.slow
def test_a_compiled_program_serves_both_filters(twin, tmp_path):
    model = compiled(twin.domain, tmp_path)
    check_model(model, twin.domain, {"velocity_x": -0.1, "velocity_y": -0.1, "diffusivity": 0.002})
    for method, bound in (("adaptive", 0.035), ("faye", 0.08)):
        result = twin.run(
            model=model, method=method, members=10, table=twin.table.query("time < 5")
        )
        assert np.sqrt(np.mean(twin.errors(result["mean"]) ** 2)) < bound


@pytest.mark.parametrize(
    ("suffix", "code"),
    [
        ("npy", "np.save('out.npy', 2 * np.load('in.npy'))"),
        ("csv", "np.savetxt('out.csv', 2 * np.loadtxt('in.csv', delimiter=','), delimiter=',')"),
        ("txt", "open('out.txt', 'w').write("
         "' '.join(f'{2 * v:.17E}' for v in np.loadtxt('in.txt').flat).replace('E', 'D'))"),
        ("nc", "import xarray; (2 * xarray.open_dataset('in.nc'))"
         ".transpose().sortby('y', ascending=False).to_netcdf('out.nc')"),
    ],
    ids=lambda value: value[:3],
)  # fmt: skip
def test_the_field_survives_each_format(tmp_path, suffix, code):
    model = python(
        tmp_path, f"import numpy as np\n{code}", input=f"in.{suffix}", output=f"out.{suffix}"
    )
    np.testing.assert_array_equal(model(FIELD, 0, 1, {}), 2 * FIELD)


def test_arguments_reach_no_shell_and_each_run_has_its_own_directory(tmp_path):
    code = "import shutil, sys\nopen('seen', 'w').write(sys.argv[1])\n"
    code += "shutil.copy('input.npy', 'output.npy')"
    model = python(tmp_path, code, "$HOME; echo {{a:.1f}} > b", workdir="runs", keep=True)
    for a in (1, 2):
        model(FIELD, 0, 1, {"a": a})
    seen = sorted(path.read_text() for path in tmp_path.glob("runs/*/seen"))
    assert seen == ["$HOME; echo 1.0 > b", "$HOME; echo 2.0 > b"]


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("pass", "wrote no output.csv"),
        (
            "import sys; sys.exit('mesh is tangled')",
            "exited with status 1. It said: mesh is tangled",
        ),
        ("import os; os.kill(os.getpid(), 9)", "died of signal 9"),
        ("open('output.csv', 'w').write('1,2,3')", r"shape \(3,\)"),
        ("open('output.csv', 'w').write(('1,' * 9 + '\\n') * 13)", "one line for each y"),
        ("open('output.csv', 'w').write('*****')", "cannot read output.csv"),
    ],
    ids=range(6),
)
def test_failures_say_why_and_an_old_output_is_never_taken(tmp_path, code, message):
    np.savetxt(tmp_path / "output.csv", FIELD, delimiter=",")
    model = python(tmp_path, code, output="output.csv", files=["output.csv"], workdir="runs")
    with pytest.raises(RuntimeError, match=message):
        model(FIELD, 0, 1, {})
    assert not list(tmp_path.glob("runs/*"))


def test_a_timeout_ends_the_whole_process_tree(tmp_path):
    code = """
import subprocess, sys, time
children = [subprocess.Popen(["sleep", "60"], start_new_session=own).pid for own in (False, True)]
open(sys.argv[1], "w").write(" ".join(map(str, children)))
time.sleep(60)
"""
    with pytest.raises(RuntimeError, match="timed out after 2 s"):
        python(tmp_path, code, "{{folder}}/children", timeout=2)(FIELD, 0, 1, {})
    for child in (tmp_path / "children").read_text().split():
        wait_for(lambda child=child: has_ended(int(child)), 5)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"command": "sleep 1"}, "list of words"),
        ({"command": ["./absent"]}, "neither in"),
        ({"output": "../out.npy"}, "inside the run's own directory"),
        ({"output": "out.bin"}, "must end in"),
        ({"output": "input.npy"}, "must differ"),
        ({"templates": {"a": "absent"}}, "cannot read"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        create_model("executable", GRID, **{"command": [sys.executable], **settings})


def test_placeholders_and_parameters_must_match(twin):
    model = create_model("executable", twin.domain, command=[sys.executable, "{{porosity}}"])
    with pytest.raises(bk.InputError, match="needs the parameter 'porosity'"):
        twin.run(model=model)
