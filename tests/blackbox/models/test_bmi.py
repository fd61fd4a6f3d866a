"""Against Landlab's LinearDiffuser, through the BMI that Landlab itself provides."""

import numpy as np
import pandas as pd
import pytest

import bayeskrig as bk
from blackbox.testing import check_model

GRID = bk.Grid((0, 11, 12), (0, 7, 8))
COMPONENTS = """
from landlab.bmi import wrap_as_bmi
from landlab.components import LinearDiffuser

Diffuser = wrap_as_bmi(LinearDiffuser)

class WithMomentum(Diffuser):
    speed = 0

    def update_until(self, time):
        height = self.get_value_ptr("topographic__elevation")
        before = height.copy()
        super().update_until(time)
        height += self.speed
        self.speed = height - before

class Deaf(Diffuser):
    def set_value(self, name, values):
        pass
"""
TEMPLATE = """
linear_diffuser: {linear_diffusivity: {{diffusivity:.12f}}}
clock: {start: 0.0, stop: 100.0, step: 0.5}
grid:
  RasterModelGrid:
    - [8, 12]
    - fields: {node: {topographic__elevation: {constant: [{value: 0.0}]}}}
"""


@pytest.fixture
def build(tmp_path):
    (tmp_path / "components.py").write_text(COMPONENTS)
    (tmp_path / "diffuser.yaml").write_text(TEMPLATE)

    def model(name="Diffuser", grid=GRID, variable="topographic__elevation"):
        settings = {
            "config": "diffuser.yaml",
            "bounds": {"diffusivity": (0, None)},
            "folder": tmp_path,
        }
        return bk.create_model(
            "bmi", grid, component=f"components.py:{name}", variable=variable, **settings
        )

    return model


def mode(x, y, time):
    rate = 0.4 * np.pi**2 * (1 / 11**2 + 1 / 7**2)
    return np.sin(np.pi * x / 11) * np.sin(np.pi * y / 7) * np.exp(-rate * time)


def table():
    rng = np.random.default_rng(0)
    time, x, y = np.repeat([1, 2, 4], 20), rng.integers(1, 11, 60), rng.integers(1, 7, 60)
    return pd.DataFrame(
        {"time": time, "x": x, "y": y, "value": mode(x, y, time) + rng.normal(0, 0.005, 60)}
    )


def test_it_matches_the_closed_form_and_keeps_the_contract(build):
    model, start = build(), mode(*GRID.points.T, 0).reshape(GRID.shape)
    np.testing.assert_allclose(
        model(start, 1, 3.2, {"diffusivity": 0.4}).ravel(), mode(*GRID.points.T, 2.2), atol=0.01
    )
    check_model(model, GRID, {"diffusivity": 0.4})


@pytest.mark.filterwarnings("ignore::bayeskrig.BayeskrigWarning")
@pytest.mark.parametrize(("method", "bound"), [("adaptive", 0.01), ("faye", 0.1)])
def test_both_filters_run_it(build, method, bound):
    initial = 0, mode(*GRID.points.T, 0).reshape(GRID.shape)
    options = {"parameters": {"diffusivity": bk.Normal(0.6, 0.2)}, "members": 6, "noise": 0.005}
    result = bk.assimilate(table(), build(), GRID, method=method, initial=initial, **options)
    assert abs(result["mean"][-1] - mode(result["x"], result["y"], 4))[1:-1, 1:-1].mean() < bound


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"name": "WithMomentum"}, "cannot be restarted .* It has other state"),
        ({"name": "Deaf"}, "setting it has no effect"),
        ({"variable": "topographic_elevation"}, "Did you mean 'topographic__elevation'"),
        ({"grid": bk.Grid((0, 11, 8), (0, 7, 12))}, r"shape \(8, 12\), and the grid \(12, 8\)"),
    ],
    ids=range(4),
)
def test_a_model_that_cannot_serve_is_refused_with_the_reason(build, options, message):
    with pytest.raises(bk.InputError, match=message):
        bk.assimilate(
            table(), build(**options), options.get("grid", GRID), parameters={"diffusivity": 0.4}
        )
