"""What differs on Windows, in containers and in read-only installs, as far as Linux can show it."""

import errno
import os
import resource
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import CONFIG, GRID, disc, readings, write_case

import bayeskrig as bk
import blackbox
from bayeskrig.cli import main
from bayeskrig.io.files import write_bytes
from bayeskrig.io.memory import memory_limit
from bayeskrig.run import resume
from blackbox.processes import describe_exit

COMMAND = [sys.executable, "-m", "bayeskrig"]


@pytest.fixture
def held(monkeypatch):
    """Names of files that can be neither renamed, replaced nor removed, as when open on Windows."""
    names = set()

    def refusing(operation):
        def attempt(*paths, **options):
            if any(Path(path).name in names for path in paths):
                raise PermissionError(errno.EACCES, "The file is being used by another process")
            return operation(*paths, **options)

        return attempt

    for name in ("replace", "rename", "unlink"):
        monkeypatch.setattr(os, name, refusing(getattr(os, name)))
    monkeypatch.setattr("bayeskrig.io.files._PAUSES", (0, 0))
    return names


@pytest.fixture
def mapping(tmp_path, scatter):
    scatter.to_csv(tmp_path / "table.csv", index=False)
    scatter[["x", "y"]].to_csv(tmp_path / "points.csv", index=False)
    return ["map", tmp_path / "table.csv", "--at", tmp_path / "points.csv", "--overwrite"]


@pytest.mark.parametrize("name", ["result.nc", "predictions.csv"])
def test_an_open_result_is_found_before_the_work(mapping, command, held, monkeypatch, name):
    command(*mapping, "--no-report")
    held.add(name)
    monkeypatch.setattr(resume, "run_saving", None)
    assert f"{name} cannot be replaced: it is open" in command(*mapping, status=2)


def test_every_command_that_writes_looks_first(tmp_path, mapping, command, held):
    command(*mapping, "--no-report")
    folder = tmp_path / "results"
    np.save(tmp_path / "gaps.npy", np.ones((5, 5)))
    commands = {
        "result.nc": ["run", write_case(tmp_path), "--overwrite"],
        "suggestions.csv": ["suggest", folder],
        "errors.csv": ["demo", "--out", folder],
        "full.npy": ["fill", tmp_path / "gaps.npy", folder / "full.npy", "--overwrite"],
    }
    for name, words in commands.items():
        (folder / name).touch()
        held.add(name)
        assert f"{name} cannot be replaced" in command(*words, status=2)


def test_files_opened_during_the_work_cost_nothing(tmp_path, mapping, command, held, monkeypatch):
    command(*mapping, "--no-report")
    folder = tmp_path / "results"
    old = (folder / "result.nc").read_bytes()
    work = resume.run_saving

    def work_while_the_user_opens_files(*arguments, **options):
        held.update({"result.nc", "predictions.csv"})
        return work(*arguments, **options)

    monkeypatch.setattr(resume, "run_saving", work_while_the_user_opens_files)
    message = command(*mapping, "--threshold", 3, status=1)
    assert "result-new-1.nc" in message and "predictions-new-1.csv" in message
    assert (folder / "result.nc").read_bytes() == old
    assert "exceedance" in bk.open_result(folder / "result-new-1.nc")
    assert "exceedance" in pd.read_csv(folder / "predictions-new-1.csv")
    assert (folder / "report.html").exists()


def test_an_open_file_of_a_series_is_found_too(tmp_path, command, held):
    import meshio

    mesh = disc(rings=4, radius=2, centre=(1.5, 1))
    points = np.column_stack([mesh.points, np.zeros(len(mesh.points))])
    meshio.Mesh(points, [("triangle", mesh.triangles)]).write(tmp_path / "disc.vtu")
    readings(times=(0, 1)).to_csv(tmp_path / "table.csv", index=False)
    words = ["map", tmp_path / "table.csv", "--mesh", tmp_path / "disc.vtu", "--no-report"]
    command(*words)
    held.add("time-000001.vtu")
    assert "time-000001.vtu cannot be replaced" in command(*words, "--overwrite", status=2)


def test_a_file_held_for_a_moment_is_waited_for(tmp_path, held, monkeypatch):
    held.add("state.npz")
    monkeypatch.setattr("time.sleep", lambda seconds: held.clear())
    write_bytes(tmp_path / "state.npz", b"new")
    assert [path.name for path in tmp_path.iterdir()] == ["state.npz"]


@pytest.mark.parametrize(
    ("suffixes", "files", "chosen"),
    [
        ("", ["transport.exe"], "transport.exe"),
        ("", ["transport", "transport.exe"], "transport"),
        (".COM;.EXE;.BAT", ["transport", "transport.exe"], "transport.exe"),
        (".COM;.EXE;.BAT", ["transport.bat"], "transport.bat"),
    ],
)
def test_a_program_is_found_without_its_suffix(tmp_path, monkeypatch, suffixes, files, chosen):
    monkeypatch.setenv("PATHEXT", suffixes)
    for name in files:
        (tmp_path / name).touch(mode=0o755)
    model = bk.create_model("executable", GRID, command=["./transport"], folder=tmp_path)
    assert Path(model.command[0]) == tmp_path / chosen


def test_a_crash_on_windows_is_given_by_its_usual_code():
    assert "0xC0000005" in describe_exit(3221225477)


@pytest.mark.parametrize(
    ("old", "new", "quoted"),
    [
        ('"observations.csv"', r'"C:\Users\me\wells.csv"', r"C:\Users\me\wells.csv"),
        ('"observations.csv"', r'"data\new.csv"', r"data\new.csv"),
        ('"observations.csv"', r"'data\wells.csv'", r"data\wells.csv"),
        ('"observations.csv"', '"observations.csv"\nsites = "./gis\\bores.csv"', r"gis\bores.csv"),
        ('"convection-diffusion"', '"executable"\ncommand = [".\\transport"]', r".\transport"),
        ('"convection-diffusion"', r'"models\river.py:step"', r"models\river.py"),
    ],
)
@pytest.mark.parametrize("name", ["run", "check", "validate"])
def test_a_backslash_in_a_path_is_named(tmp_path, command, name, old, new, quoted):
    text = CONFIG.replace('boundary = "open"', "").replace(old, new)
    message = command(name, write_case(tmp_path, text), status=2)
    assert "forward slashes" in message and quoted in message


def test_a_backslash_that_does_no_harm_is_not_blamed(tmp_path, command):
    text = CONFIG.replace("observations.csv", "absent.csv") + '[output]\ntitle = "Two\\nlines"'
    assert "forward slashes" not in command("check", write_case(tmp_path, text), status=2)


def test_the_next_command_is_quoted_for_the_system(tmp_path, command, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "run 'my site/config.toml'" in command("init", "my site")
    monkeypatch.setattr(sys, "platform", "win32")
    assert 'run "our site/config.toml"' in command("init", "our site")


def test_names_outside_the_code_page_can_be_printed(tmp_path, scatter):
    scatter.assign(site=[f"井戸{k}" for k in range(40)]).to_csv(tmp_path / "t.csv", index=False)
    assert main(["map", str(tmp_path / "t.csv"), "--no-report"]) == 0
    done = subprocess.run(
        [*COMMAND, "suggest", tmp_path / "results"],
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        capture_output=True,
    )
    assert done.returncode == 0, done.stderr
    assert rb"\u4e95" in done.stdout


def test_the_command_leaves_other_packages_importable(tmp_path):
    program = (
        "import sys; from bayeskrig.cli import main; assert main() == 0; "
        "assert None not in sys.modules.values(); import dask.base"
    )
    subprocess.run([sys.executable, "-c", program, "init", tmp_path], check=True)


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/", {"memory.max": "5000"}),
        ("0::/slurm/job/step", {"slurm/job/step/memory.max": "max", "slurm/memory.max": "5000"}),
        ("5:cpu:/\n4:memory:/docker/abc", {"memory/memory.limit_in_bytes": "5000"}),
    ],
)
def test_a_control_group_limits_the_memory(tmp_path, membership, files):
    assert "container" not in memory_limit(tmp_path).source
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert memory_limit(tmp_path) == (5000, "this container or batch job may use")


def test_a_ulimit_limits_the_memory(tmp_path):
    large = CONFIG.replace("size = 13", "size = 3000").replace("size = 9", "size = 2000")
    done = subprocess.run(
        [*COMMAND, "run", write_case(tmp_path, large)],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (15 * 10**8, 15 * 10**8)),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 2
    assert "ulimit -d allows 1.5 GB" in done.stderr


@pytest.mark.slow
def test_it_runs_where_no_cache_can_be_written(tmp_path):
    """A file stands where each cache folder would go, which stops the superuser too."""
    for package in (bk, blackbox):
        source = Path(package.__file__).parent
        shutil.copytree(source, tmp_path / source.name, ignore=shutil.ignore_patterns("__py*"))
    for module in list(tmp_path.rglob("__init__.py")):
        module.with_name("__pycache__").touch()
    (tmp_path / "home").touch()
    ramp = np.add.outer(np.arange(20.0), np.arange(30.0))
    np.save(tmp_path / "gaps.npy", np.where(ramp == 20, np.nan, ramp))
    done = subprocess.run(
        [*COMMAND, "fill", "gaps.npy", "full.npy"],
        cwd=tmp_path,
        env={"HOME": str(tmp_path / "home")},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "NUMBA_CACHE_DIR" in done.stderr
    np.testing.assert_allclose(np.load(tmp_path / "full.npy"), ramp, atol=0.5)
