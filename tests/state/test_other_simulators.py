"""Variables and fields through a config and a program, through BMI, and on ANUGA's own mesh."""

import sys

import numpy as np
import pandas as pd
import pytest
import real_state as real

import bayeskrig as bk

pytestmark = pytest.mark.filterwarnings("ignore::bayeskrig.BayeskrigWarning")

PROGRAM = """
import sys
def read(name): return [float(word) for word in open(name).read().split()]
def write(name, values): open(name, "w").write(" ".join(map(repr, values)))
duration = float(sys.argv[1])
speed = [v + duration * push for v, push in zip(read("v.txt"), read("push.txt"))]
height = [h + duration * v for h, v in zip(read("h.txt"), speed)]
write("h2.txt", height)
write("v2.txt", speed)
write("sum.txt", [sum(height[:5])])
"""
CONFIG = """
[observations]
path = "readings.csv"
noise = 0.01

[cells]
path = "cells.csv"

[model]
name = "executable"
command = ['PYTHON', "-S", "program.py", "{{duration}}"]
input = { height = "h.txt", speed = "v.txt" }
output = { height = "h2.txt", speed = "v2.txt", sum = "sum.txt" }
arrays = { push = "push.txt" }

[model.parameters]
push = { mean = 0, sd = 1, range = 3 }

[variables.height]
initial = 0

[variables.speed]
initial = 0

[variables.sum]
shape = []

[initial]
time = 0

[filter]
members = 10
runs_per_member = 2
"""


@pytest.mark.slow
def test_a_program_with_several_files_runs_from_a_config(tmp_path, command):
    x = np.arange(6.0)
    push = np.sin(x / 2)
    cells = pd.DataFrame({"x": x, "size": 1.0, "active": x < 5})
    cells.to_csv(tmp_path / "cells.csv", index=False)
    rows = [(t, "height", k, push[k] * t * (t + 1) / 2) for t in (1, 2) for k in (0, 2, 4)]
    rows.append((2, "sum", None, 3 * push[:5].sum()))
    readings = pd.DataFrame(rows, columns=["time", "variable", "x", "value"])
    readings.to_csv(tmp_path / "readings.csv", index=False)
    (tmp_path / "program.py").write_text(PROGRAM)
    (tmp_path / "config.toml").write_text(CONFIG.replace("PYTHON", sys.executable))
    command("check", tmp_path / "config.toml")
    command("run", tmp_path / "config.toml", "--jobs", 2)
    result = bk.open_result(tmp_path / "results")
    push[5] = np.nan
    np.testing.assert_allclose(result["fields/push/mean"][-1], push, atol=0.08)
    np.testing.assert_allclose(result["variables/speed/mean"][-1], 2 * push, atol=0.16)
    page = (tmp_path / "results/report.html").read_text(encoding="utf-8")
    assert all(
        f"The {name}</h2>" in page for name in ("variable speed", "variable sum", "field push")
    )


COMPONENT = """
from landlab.bmi import wrap_as_bmi
from landlab.components import OverlandFlow

class Stepped(OverlandFlow):
    def run_one_step(self, dt):
        self.overland_flow(dt)

Flow = wrap_as_bmi(Stepped)
"""
SETUP = """
stepped: {theta: 0.9}
clock: {start: 0.0, stop: 100.0, step: 0.1}
grid:
  RasterModelGrid:
    - [6, 8]
    - boundary_conditions:
        - set_closed_boundaries_at_grid_edges: [true, true, true, true]
    - fields:
        node:
          topographic__elevation: {constant: [{value: 0.0}]}
          surface_water__depth: {constant: [{value: 1.0}]}
"""


def test_bmi_carries_several_variables(tmp_path):
    from landlab import RasterModelGrid

    (tmp_path / "component.py").write_text(COMPONENT)
    (tmp_path / "flow.yaml").write_text(SETUP)
    grid = bk.Grid((0, 7, 8), (0, 5, 6))
    links = RasterModelGrid((6, 8)).midpoint_of_link
    depth, discharge = "surface_water__depth", "surface_water__discharge"
    settings = {"component": "component.py:Flow", "config": "flow.yaml", "folder": tmp_path}
    model = bk.create_model("bmi", grid, variable=[depth, discharge], **settings)
    begun = 1 + 0.05 * np.cos(grid.points[:, 0] / 2).reshape(grid.shape)
    true = model({depth: begun, discharge: np.zeros(len(links))}, 0, 0.4, {})
    table = pd.DataFrame(grid.points, columns=["x", "y"]).assign(value=true[depth].ravel())
    table = table.assign(time=0.4)[9:39:2]
    options = {"initial": (0, bk.RandomField(1, 0.05, range=2)), "noise": 0.001, "members": 8}
    variables = {discharge: bk.Variable(points=links, initial=0)}
    result = bk.assimilate(table, model, grid, variables=variables, **options)
    found = result[f"variables/{discharge}/mean"][-1]
    assert np.corrcoef(found, true[discharge])[0, 1] > 0.8

    alone = bk.create_model("bmi", grid, variable=depth, **settings)
    with pytest.raises(bk.InputError, match="cannot be restarted"):
        bk.assimilate(table, alone, grid, **options)


class Anuga:
    """Shallow water on ANUGA's own triangles. The state is at their centres."""

    in_process = True
    NAMES = ("stage", "xmomentum", "ymomentum")

    def __init__(self):
        import anuga

        self.water = anuga.create_domain_from_regions(
            [[0, 0], [20, 0], [24, 12], [10, 20], [0, 14]],
            boundary_tags={"wall": list(range(5))},
            maximum_triangle_area=4,
        )
        self.water.set_store(False)
        self.water.set_quantity("elevation", -1.0)
        self.water.set_boundary({"wall": anuga.Reflective_boundary(self.water)})
        self.domain = bk.Cells(self.water.get_centroid_coordinates(absolute=True), self.water.areas)
        self.variables = {name: bk.Variable(initial=0) for name in self.NAMES}

    def __call__(self, state, start, stop, parameters):
        for name, values in state.items():
            self.water.set_quantity(name, values, location="centroids")
        for _ in self.water.evolve(yieldstep=stop - start, duration=stop - start):
            pass
        return {name: self.water.quantities[name].centroid_values.copy() for name in state}


@pytest.mark.slow
def test_anuga_on_its_unstructured_mesh():
    model = Anuga()
    rng = np.random.default_rng(0)
    x, y = model.domain.points.T
    state = dict.fromkeys(model.NAMES, 0 * x)
    state["stage"] = 0.1 * np.exp(-((x - 6) ** 2 + (y - 8) ** 2) / 30) + 0.03 * np.sin(y / 3)
    gauges = rng.choice(len(x), 10, replace=False)
    rounds = []
    for time in 0.6 * np.arange(1, 8):
        state = model(state, time - 0.6, time, {})
        value = state["stage"][gauges] + rng.normal(0, 0.001, len(gauges))
        rounds.append(pd.DataFrame({"time": time, "x": x[gauges], "y": y[gauges], "value": value}))
    table = pd.concat(rounds)
    result = bk.assimilate(table, model, initial=(0, bk.RandomField(0, 0.05, range=4)), noise=0.001)
    kriged = bk.assimilate(table, None, model.domain, method="kriging", noise=0.001)
    errors = [real.rmse(own["mean"][-1] - state["stage"]) for own in (result, kriged)]
    assert errors[0] < 0.6 * errors[1]
    momentum = result["variables/xmomentum/mean"][-1]
    assert np.corrcoef(momentum, state["xmomentum"])[0, 1] > 0.9
