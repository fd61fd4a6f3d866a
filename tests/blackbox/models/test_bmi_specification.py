"""Small BMI models that each use one more freedom of the specification."""

import numpy as np
import pandas as pd
import pytest

import bayeskrig as bk

GRID = bk.Grid((0, 30, 4), (100, 120, 3))
Y = GRID.points[:, 1].reshape(GRID.shape)
COMPONENTS = '''
import numpy as np

class Plain:
    """Each node rises at a hundredth of its y, in a unit of time."""
    dtype, type_name, unit, step = "f8", "float64", "d", 0.5
    shape, origin, spacing = (3, 4), (100, 0), (10, 10)

    def initialize(self, path):
        self.time = 0.0
        self.values = np.zeros(12, self.dtype)
    def finalize(self): pass
    def rate(self):
        return np.repeat(self.origin[-2] + self.spacing[-2] * np.arange(3), 4) / 100
    def advance(self, duration):
        self.values += duration * self.rate()
        self.time += duration
    def update(self): self.advance(self.step)
    def update_until(self, time): self.advance(time - self.time)
    def get_current_time(self): return self.time
    def get_time_step(self): return self.step
    def get_time_units(self): return self.unit
    def get_input_var_names(self): return ("h",)
    def get_output_var_names(self): return ("h",)
    def get_var_type(self, name): return self.type_name
    def get_var_itemsize(self, name): return self.values.itemsize
    def get_var_nbytes(self, name): return self.values.nbytes
    def get_var_grid(self, name): return 0
    def get_grid_type(self, grid): return "uniform_rectilinear"
    def get_grid_rank(self, grid): return len(self.shape)
    def get_grid_shape(self, grid, shape): shape[:] = self.shape
    def get_grid_origin(self, grid, origin): origin[:] = self.origin
    def get_grid_spacing(self, grid, spacing): spacing[:] = self.spacing
    def get_value(self, name, into): memoryview(into).cast("B")[:] = self.values.tobytes()
    def set_value(self, name, values): self.values[:] = np.frombuffer(values.tobytes(), self.dtype)

class CFloat(Plain):
    dtype, type_name = "f4", "float"

class Fortran(Plain):
    type_name = "double precision"

class ShortShape(Plain):
    def get_grid_shape(self, grid, shape):
        if shape.dtype != np.int32:
            raise ValueError("Buffer dtype mismatch")
        shape[:] = self.shape

class NeedsAString(Plain):
    def initialize(self, path):
        super().initialize(path.encode())

class OneLayer(Plain):
    shape, origin, spacing = (1, 3, 4), (0, 100, 0), (1, 10, 10)

class Faces(Plain):
    shape, origin = (4, 5), (95, -5)
    def rate(self): return super().rate() + 0.05

class StepsOnly(Plain):
    def update_until(self, time): raise NotImplementedError

class NorthFirst(Plain):
    origin, spacing = (120, 0), (-10, 10)

class InHours(Plain):
    unit = "hours"
    def rate(self): return super().rate() / 24

class Mislabelled(Plain):
    unit = "s"
    def get_start_time(self): return 0.0
    def get_end_time(self): return 100.0

class Coarser(Plain):
    spacing = (10, 25)

class Hiding(Plain):
    """It remembers a little of how high it was."""
    memory = 0
    def advance(self, duration):
        before = self.values[5]
        super().advance(duration)
        self.values += self.memory
        self.memory = 1e-3 * before
        self.values[0] = self.mark

class Hiding1e30(Hiding):
    mark = 1e30

class Hiding9999(Hiding):
    mark = -9999
'''


@pytest.fixture
def build(tmp_path):
    (tmp_path / "parts.py").write_text(COMPONENTS)

    def model(name, **settings):
        component = f"parts.py:{name}"
        return bk.create_model(
            "bmi", GRID, component=component, variable="h", folder=tmp_path, **settings
        )

    return model


def free_run(model, dates=False):
    """The map after two days, from 0."""
    times = pd.to_datetime(["2024-03-01", "2024-03-03"]) if dates else [0.0, 2.0]
    table = pd.DataFrame({"time": times[1], "x": [0, 10, 20], "y": 110, "value": [2.1, 2.2, 2.3]})
    options = {"initial": (times[0], 0.0), "time_unit": "day" if dates else None, "members": 2}
    here = bk.Execution(isolate=False)
    return bk.assimilate(table, model, method="model", execution=here, **options)["mean"][-1]


VALID = "Plain CFloat Fortran ShortShape NeedsAString OneLayer Faces StepsOnly NorthFirst"


@pytest.mark.parametrize("name", VALID.split())
def test_a_valid_model_gives_the_closed_form(build, name):
    np.testing.assert_allclose(free_run(build(name)), 2 * Y / 100, rtol=1e-6)
    np.testing.assert_allclose(build(name)(Y, 0, 1, {}), 1.01 * Y, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "message"), [("InHours", "'hours'.*are converted"), ("Mislabelled", "unconverted")]
)
def test_its_own_unit_of_time_is_heeded(build, name, message):
    with pytest.warns(bk.BayeskrigWarning, match=message):
        np.testing.assert_allclose(free_run(build(name), dates=True), 2 * Y / 100)


def test_another_spacing_is_pointed_out(build):
    with pytest.warns(bk.BayeskrigWarning, match=r"to \[75.0, 120.0\].*to \[30.0, 120.0\]"):
        free_run(build("Coarser"))


@pytest.mark.parametrize("name", ["Hiding1e30", "Hiding9999"])
def test_a_no_data_cell_does_not_hide_hidden_state(build, name):
    with pytest.raises(bk.InputError, match="cannot be restarted"):
        free_run(build(name))


def test_a_whole_run_keeps_the_models_own_state(build):
    fields = build("Hiding1e30", whole_run=True).whole_run(np.array([1.0, 2.0, 3.0]), {})
    np.testing.assert_allclose(fields[2][1:], 3 * Y[1:] / 100 + 1.1e-3)
