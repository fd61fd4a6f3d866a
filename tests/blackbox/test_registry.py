import numpy as np
import pytest

from blackbox import Grid, InputError, create_model

GRID = Grid((0, 1, 3))
SCRIPT = """
from sibling_of_model import GAIN

def step(field, start, stop, parameters):
    return field * GAIN

def factory(domain, *, offset):
    return lambda field, start, stop, parameters: field + offset + domain.shape[0]

def short(field):
    return field
"""


@pytest.fixture
def script(tmp_path):
    (tmp_path / "sibling_of_model.py").write_text("GAIN = 2")
    (tmp_path / "model.py").write_text(SCRIPT)
    return tmp_path / "model.py"


def test_a_file_gives_a_step_or_a_factory(script):
    assert create_model(f"{script}:step", GRID)(np.ones(3), 0, 1, {}).tolist() == [2, 2, 2]
    assert create_model(f"{script}:factory", GRID, offset=1)(np.ones(3), 0, 1, {})[0] == 5


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("convection-difusion", {}, "Did you mean 'convection-diffusion'"),
        ("convection-diffusion", {"boundry": "open"}, "Did you mean 'boundary'"),
        ("{}:stp", {}, "Did you mean 'step'"),
        ("{}:step", {"a": 1}, "unknown setting 'a'"),
        ("{}:factory", {}, "offset"),
        ("{}:short", {}, r"step\(field, start, stop, parameters\)"),
        ("absent.py:step", {}, "does not exist"),
    ],
)
def test_mistakes_are_named(script, name, settings, message):
    with pytest.raises(InputError, match=message):
        create_model(name.format(script), GRID, **settings)


def test_a_file_that_fails_shows_its_error(script):
    script.write_text("import no_such_package")
    with pytest.raises(InputError, match="no_such_package"):
        create_model(f"{script}:step", GRID)
