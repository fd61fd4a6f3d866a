import meshio
import numpy as np
import pytest
import xarray as xr
from cases import disc, plume, readings, write_case
from scipy.interpolate import LinearNDInterpolator

import bayeskrig as bk
from blackbox import InputError

MODEL = """
import numpy as np

def factory(domain):
    def step(field, start, stop, parameters):
        upstream = domain.points - [parameters["speed"] * (stop - start), 0]
        return domain.interpolation(upstream) @ field
    return step
"""
CONFIG = """
[observations]
path = "observations.csv"
[mesh]
path = "site.vtu"
[model]
name = "drift.py:factory"
parameters.speed = { mean = 0.25, sd = 0.05 }
[filter]
members = 8
"""


def save(mesh, path, **options):
    points = np.column_stack([mesh.points, np.zeros(len(mesh.points))])
    meshio.write_points_cells(path, points, [("triangle", mesh.triangles)], **options)


def test_interpolation_agrees_with_scipy_and_ends_at_the_rim():
    mesh, rng = disc(), np.random.default_rng(0)
    field, points = rng.random(mesh.shape), rng.uniform(-1.2, 1.2, (200, 2))
    expected = LinearNDInterpolator(mesh.points, field)(points)
    inside, read = mesh.contains(points), mesh.interpolation(points)
    np.testing.assert_array_equal(inside, np.isfinite(expected))
    np.testing.assert_allclose((read @ field)[inside], expected[inside], atol=1e-3)
    rim = points / np.linalg.norm(points, axis=1, keepdims=True)
    np.testing.assert_allclose((read @ mesh.points)[~inside], rim[~inside], atol=0.03)
    np.testing.assert_array_equal(mesh.boundary, np.linalg.norm(mesh.points, axis=1) > 0.99)


@pytest.mark.parametrize("method", ["adaptive", "faye"])
def test_a_mesh_goes_through_the_filter_and_into_the_report(tmp_path, command, method):
    mesh = disc(7, 1.9, (1.5, 1))
    (tmp_path / "drift.py").write_text(MODEL)
    save(mesh, tmp_path / "site.vtu")
    command("run", write_case(tmp_path, CONFIG), "--method", method)
    with xr.open_dataset(tmp_path / "results/result.nc") as result:
        assert result["mean"].dims == ("time", "node")
        np.testing.assert_array_equal(result["triangles"], mesh.triangles)
        assert xr.corr(result["mean"][-1], plume(result["x"], result["y"], 3)) > 0.9
    assert (tmp_path / "results/report.html").stat().st_size > 50_000


def test_map_takes_a_gmsh_file(tmp_path, command):
    save(disc(5, 1.9, (1.5, 1)), tmp_path / "site.msh", file_format="gmsh22")
    readings().to_csv(tmp_path / "table.csv", index=False)
    command("map", tmp_path / "table.csv", "--mesh", tmp_path / "site.msh", "--no-report")
    with xr.open_dataset(tmp_path / "results/result.nc") as result:
        assert result["mean"].shape == (4, 91)


def test_bad_meshes_are_named(tmp_path):
    with pytest.raises(InputError, match="triangle 0 of the mesh has no area"):
        bk.Mesh([[0, 0], [1, 1], [2, 2]], [[0, 1, 2]])
    (tmp_path / "bad.msh").write_text("not a mesh")
    with pytest.raises(bk.InputError, match="cannot read"):
        bk.read_mesh(tmp_path / "bad.msh")
    meshio.write_points_cells(tmp_path / "tilted.vtu", np.eye(3), [("triangle", [[0, 1, 2]])])
    assert isinstance(bk.read_mesh(tmp_path / "tilted.vtu"), bk.Surface)
