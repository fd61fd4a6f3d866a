"""The paper's experiment on the built-in, FEniCSx and executable models; and on two workers."""

import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

import bayeskrig as bk
from bayeskrig.twins import make_twin
from blackbox import InputError

EXAMPLE = Path(__file__).parents[1] / "examples/executable"
SOURCE = "1.25 - ((x - 0.8)**2 + (y - 0.5)**2)"


def compiled(grid, folder):
    """The C example, as a model."""
    shutil.copy(EXAMPLE / "settings.template", folder)
    subprocess.run(
        ["cc", "-O2", "-o", folder / "transport", EXAMPLE / "transport.c", "-lm"], check=True
    )
    return bk.create_model(
        "executable",
        grid,
        folder=folder,
        command=["./transport", "settings.txt", "{{input}}", "{{output}}"],
        templates={"settings.txt": "settings.template"},
        input="input.csv",
        output="output.csv",
        bounds={"diffusivity": (0, np.inf)},
    )


class Costly:
    """Keeps a core busy until the run has cost 0.2 s."""

    def __init__(self, model):
        self.model, self.bounds, self.fixed = model, model.bounds, model.fixed

    def __call__(self, *arguments):
        end, field = time.thread_time() + 0.2, self.model(*arguments)
        while time.thread_time() < end:
            pass
        return field


def scores():
    twins = [make_twin("paper", seed=seed) for seed in (11, 12, 13)]
    with tempfile.TemporaryDirectory() as folder:
        models = {"built-in": twins[0].model, "executable": compiled(twins[0].domain, Path(folder))}
        try:
            models["fenicsx"] = bk.create_model("fenicsx", twins[0].domain, source=SOURCE)
        except InputError as error:
            print(f"skipping fenicsx: {error}")
        print("model       faye    adaptive")
        for name, model in models.items():
            errors = [
                np.mean(
                    [
                        np.sqrt(np.mean(t.errors(t.run(model=model, method=m)["mean"]) ** 2))
                        for t in twins
                    ]
                )
                for m in ("faye", "adaptive")
            ]
            print(f"{name:12}{errors[0]:<8.3f}{errors[1]:.3f}", flush=True)


def workers():
    twin, seconds = make_twin("paper", seed=11), []
    for jobs in (1, 2):
        start = time.perf_counter()
        twin.run(model=Costly(twin.model), members=20, execution=bk.Execution(jobs=jobs))
        seconds.append(time.perf_counter() - start)
    print(
        f"one worker {seconds[0]:.1f} s, two {seconds[1]:.1f} s: "
        f"{seconds[0] / seconds[1]:.2f} times as fast"
    )


if __name__ == "__main__":
    scores()
    workers()
