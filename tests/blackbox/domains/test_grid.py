import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

from blackbox import Axis, Grid, InputError


def test_interpolation_agrees_with_scipy():
    grid = Grid((0, 3, 7), (1, 2, 4), (-1, 0, 3))
    rng = np.random.default_rng(0)
    field, points = rng.random(grid.shape), rng.uniform([0, 1, -1], [3, 2, 0], (30, 3))
    nodes = [grid.axes[name].nodes for name in "zyx"]
    expected = RegularGridInterpolator(nodes, field)(points[:, ::-1])
    assert grid.shape == (3, 4, 7)
    np.testing.assert_allclose(grid.interpolation(points) @ field.ravel(), expected, atol=1e-3)
    np.testing.assert_array_equal(grid.interpolation(grid.points) @ field.ravel(), field.ravel())


def test_a_periodic_axis_wraps_and_a_plain_one_ends():
    field, points = np.array([2.0, 0, 0, 6]), np.array([[3.5], [-1.0]])
    ring, line = Grid(Axis(0, 3, 4, periodic=True)), Grid((0, 3, 4))
    assert (ring.interpolation(points) @ field).tolist() == [4, 6]
    assert (line.interpolation(points) @ field).tolist() == [6, 2]
    assert ring.contains(points).all()
    assert not line.contains(points).any()
    first, second, _, last = ring.embed(ring.points)
    assert np.linalg.norm(first - last) == pytest.approx(np.linalg.norm(first - second))


@pytest.mark.parametrize("axis", [(0, 1, 1), (1, 0, 5), (0, 1, 2.5), (0, np.nan, 4), 7])
def test_bad_axes_are_refused(axis):
    with pytest.raises(InputError, match="axis"):
        Grid(axis)
