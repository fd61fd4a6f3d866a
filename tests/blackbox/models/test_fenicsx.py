import importlib.util
import os
import sys

import numpy as np
import pytest
from cases import GRID, disc, plume, readings, run
from scipy.spatial import Delaunay

import bayeskrig as bk
from blackbox import Grid, InputError, create_model
from blackbox.testing import check_model

# With BAYESKRIG_REQUIRE_FENICSX set, these fail instead of skipping.
needed = pytest.mark.skipif(
    importlib.util.find_spec("dolfinx") is None and not os.environ.get("BAYESKRIG_REQUIRE_FENICSX"),
    reason="DOLFINx is not installed",
)
PARAMETERS = {"velocity_x": 0.3, "velocity_y": -0.1, "diffusivity": 0.03, "decay": 0.2}


def test_without_dolfinx_it_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "dolfinx", None)
    with pytest.raises(InputError, match=r"pip install .*\[fenicsx\]"):
        create_model("fenicsx", GRID)


@needed
@pytest.mark.parametrize(
    "settings",
    [
        {"boundary": "zero", "source": "x * sin(3 * t)"},
        {"boundary": "no-flux"},
        {"boundary": "zero", "velocity": ["0.5 * (0.5 - y) * t", "0.3 * (x - 0.7)"]},
    ],
    ids=str,
)
def test_it_converges_to_the_built_in_solver(settings):
    gaps = []
    for size in (11, 41):
        grid = Grid((0, 1.5, 3 * size // 2), (0, 1, size))
        x, y = (column.reshape(grid.shape) for column in grid.points.T)
        field = np.exp(-((x - 0.6) ** 2 + (y - 0.55) ** 2) / 0.03)
        a, b = (
            create_model(n, grid, **settings)(field, 0, 1, PARAMETERS)
            for n in ("fenicsx", "convection-diffusion")
        )
        gaps.append(np.std(a - b) / np.std(b))
    assert gaps[1] < min(gaps[0] / 5, 0.01)


@needed
def test_it_converges_on_an_unstructured_mesh_whatever_the_node_order():
    errors = []
    for rings in (15, 30):
        mesh = disc(rings, centre=(1e5, 0), seed=rings)
        x, y = (mesh.points - [1e5, 0]).T

        def puff(t, x=x, y=y):
            width = 0.02 + 0.004 * t
            return (
                0.02
                / width
                * np.exp(-((x - 0.35 * np.cos(t)) ** 2 + (y - 0.35 * np.sin(t)) ** 2) / (2 * width))
            )

        model = create_model("fenicsx", mesh, velocity=["-y", "x - 1e5"])
        errors.append(np.std(model(puff(0), 0, 1.5, {"diffusivity": 0.002}) - puff(1.5)))
    assert errors[1] < min(errors[0] / 2**1.5, 2e-3)  # the order that SUPG guarantees


@needed
def test_a_thin_boundary_layer_does_not_oscillate():
    grid = Grid((0, 1, 21), (0, 1, 15))
    steady = create_model("fenicsx", grid, source=1)(
        np.zeros(grid.shape), 0, 5, {"velocity_x": 1, "diffusivity": 1e-4}
    )
    np.testing.assert_allclose(steady[7, :-1], grid.axes["x"].nodes[:-1], atol=0.01)


@needed
@pytest.mark.parametrize("cells", ["squares", "triangles"])
@pytest.mark.parametrize("velocity", [(-0.1, -0.1), (0.12, -0.05)], ids=str)
def test_an_oblique_flow_does_not_overshoot_beside_the_walls(cells, velocity):
    grid = Grid((0, 1, 24), (0, 1, 24))
    given = {"velocity_x": velocity[0], "velocity_y": velocity[1], "diffusivity": 0.002}
    fine = Grid((0, 1, 93), (0, 1, 93))
    true = create_model("convection-diffusion", fine, source=1)(np.zeros(fine.shape), 0, 6, given)
    mesh = bk.Mesh(grid.points, Delaunay(grid.points).simplices)
    domain = grid if cells == "squares" else mesh
    found = create_model("fenicsx", domain, source=1)(np.zeros(domain.shape), 0, 6, given)
    assert abs(found.reshape(grid.shape) - true[::4, ::4]).max() < 0.03 * true.max()


@needed
def test_it_keeps_the_contract_and_compiles_once(monkeypatch):
    model = create_model("fenicsx", GRID, boundary="open")
    check_model(model, GRID, PARAMETERS)
    from dolfinx import fem

    monkeypatch.delattr(fem, "form")
    assert model(np.ones(GRID.shape), 0, 1, {"diffusivity": 0.7}) == pytest.approx(1)


@needed
@pytest.mark.parametrize("method", ["adaptive", "faye"])
def test_both_filters_run_it_on_a_mesh_and_in_workers(method):
    mesh = disc(8, 1.9, (1.5, 1))
    options = {
        "model": create_model("fenicsx", mesh, boundary="open"),
        "domain": mesh,
        "method": method,
    }
    result = run(readings(), **options)["mean"]
    assert np.corrcoef(result[-1], plume(*mesh.points.T, 3))[0, 1] > 0.9
    assert result.equals(run(readings(), execution=bk.Execution(jobs=2), **options)["mean"])
