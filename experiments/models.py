"""The paper's experiment on the built-in, FEniCSx and executable models; and on two workers."""

import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from harness import SEEDS, main, rmse, table, timed
from scipy import ndimage
from scipy.spatial import Delaunay

import bayeskrig as bk
from bayeskrig.twins import make_twin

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


def error_of(twin, model, method):
    """A mesh here has the grid's own nodes."""
    maps = twin.run(model=model, domain=getattr(model, "domain", twin.domain), method=method)[
        "mean"
    ]
    return rmse(twin.errors(twin.truth.copy(data=maps.values.reshape(twin.truth.shape))))


def models():
    twins, rows = [make_twin("paper", seed=seed) for seed in SEEDS], []
    with tempfile.TemporaryDirectory() as folder:
        grid = twins[0].domain
        kinds = {"Built-in": twins[0].model, "Executable (C)": compiled(grid, Path(folder))}
        kinds["FEniCSx, on the grid"] = bk.create_model("fenicsx", grid, source=SOURCE)
        mesh = bk.Mesh(grid.points, Delaunay(grid.points).simplices)
        kinds["FEniCSx, on triangles"] = bk.create_model("fenicsx", mesh, source=SOURCE)
        for name, model in kinds.items():
            rows.append({"Model": name})
            for method in ("faye", "adaptive"):
                errors = [error_of(twin, model, method) for twin in twins]
                rows[-1][f"`{method}`"] = f"{np.mean(errors):.4f}"
    table("models", rows)


def shifted(field, start, stop, parameters):
    """The README's model. It has no walls and no diffusion, and its source is even."""
    moved = ndimage.shift(field, parameters["speed"] * (stop - start), order=1)
    return moved + parameters["source"] * (stop - start)


def crude():
    beliefs, rows = {"speed": bk.Normal(-1.5, 1), "source": bk.Normal(1, 0.3)}, []
    for kind in ("sparse", "paper"):
        found = []
        for twin in (make_twin(kind, seed=seed) for seed in SEEDS):
            alone = bk.assimilate(twin.table, domain=twin.domain)
            both = bk.assimilate(twin.table, shifted, twin.domain, parameters=beliefs)
            inside = (twin.errors(both["q05"]) < 0) & (twin.errors(both["q95"]) > 0)
            found.append(
                [*(rmse(twin.errors(own["mean"])) for own in (alone, both)), inside.mean()]
            )
        kriged, error, covered = np.mean(found, axis=0)
        rows.append({"Sensors": twin.table["site"].nunique(), "Kriging": f"{kriged:.3f}"})
        rows[-1] |= {"`adaptive`": f"{error:.3f}", "Its coverage": f"{covered:.2f}"}
    table("crude", rows)


def workers():
    twin = make_twin("paper", seed=SEEDS[0])
    seconds = [
        timed(twin.run, model=Costly(twin.model), members=20, execution=bk.Execution(jobs=jobs))[1]
        for jobs in (1, 2)
    ]
    row = {"One worker": f"{seconds[0]:.0f} s", "Two": f"{seconds[1]:.0f} s"}
    table("workers", [row | {"Times as fast": f"{seconds[0] / seconds[1]:.2f}"}])


if __name__ == "__main__":
    main(models, crude, workers)
