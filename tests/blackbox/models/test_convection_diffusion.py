import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import trapezoid

from blackbox import Axis, Grid, InputError, Series, create_model

BOUNDARIES = ["zero", "no-flux", "periodic", "open"]


def build(*axes, **settings):
    grid = Grid(*axes)
    coordinates = [column.reshape(grid.shape) for column in grid.points.T]
    return create_model("convection-diffusion", grid, **settings), *coordinates


def order(error, sizes=(21, 41, 81)):
    errors = [np.sqrt(np.mean(error(size) ** 2)) for size in sizes]
    return np.log2(errors[0] / errors[-1]) / (len(sizes) - 1), errors[-1]


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_a_puff_converges_at_second_order(boundary):
    def error(size):
        model, x, y = build((0, 3, 3 * size // 2), (0, 2, size), boundary=boundary)

        def puff(t):
            width = 0.02 + 2 * 0.004 * t
            squares = (x - 1.1 - 0.5 * t) ** 2 + (y - 1.1 + 0.17 * t) ** 2
            return 0.02 / width * np.exp(-squares / (2 * width) - 0.3 * t)

        parameters = {"velocity_x": 0.5, "velocity_y": -0.17, "diffusivity": 0.004, "decay": 0.3}
        return model(puff(0), 0, 1, parameters) - puff(1)

    rate, finest = order(error)
    assert rate > 1.8
    assert finest < 3e-4


def test_the_zero_boundary_converges_at_second_order():
    def error(size):
        model, x = build((0, 1, size))
        mode = np.exp(0.4 * x / (2 * 0.1)) * np.sin(np.pi * x)
        rate = 0.4**2 / (4 * 0.1) + 0.1 * np.pi**2
        return model(mode, 0, 0.7, {"velocity_x": 0.4, "diffusivity": 0.1}) - mode * np.exp(
            -0.7 * rate
        )

    rate, finest = order(error)
    assert rate > 1.8
    assert finest < 2e-4


@pytest.mark.parametrize("diffusivity", [1e-5, 1e-3, 0.01, 0.3])
def test_one_huge_step_reaches_the_steady_boundary_layer(diffusivity):
    model, x = build((0, 1, 25), source=2)
    peclet = 0.1 / diffusivity
    exact = 20 * (x - (np.exp(peclet * (x - 1)) - np.exp(-peclet)) / -np.expm1(-peclet))
    found = model(0 * x, 0, 1e6, {"velocity_x": 0.1, "diffusivity": diffusivity})
    assert np.abs(found - exact).max() < 0.012 * exact.max()


def test_a_source_that_varies_in_time():
    model, x, _ = build((0, 1, 9), (0, 1, 5), boundary="periodic", source="cos(20 * t)")
    found = model(0 * x, 1, 3, {"velocity_x": 0.2, "decay": 0.5})
    primitive = [
        np.exp(0.5 * (t - 3)) * (0.5 * np.cos(20 * t) + 20 * np.sin(20 * t)) for t in (1, 3)
    ]
    np.testing.assert_allclose(found, (primitive[1] - primitive[0]) / 400.25, atol=1e-6)


def test_no_flux_piles_material_up_against_the_wall():
    model, x = build((0, 1, 81), boundary="no-flux")
    exact = 3 * np.exp(3 * x) / np.expm1(3)
    found = model(1 + 0 * x, 0, 12, {"velocity_x": 0.3, "diffusivity": 0.1})
    np.testing.assert_allclose(found, exact, rtol=0.02)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("cells", [2, 2.3])
def test_a_sharp_feature_stays_sharp(boundary, cells):
    model, x = build((0, 79, 80), boundary=boundary)
    field = ((x >= 10) & (x < 20)).astype(float)
    for step in range(10):
        field = model(field, step, step + 1, {"velocity_x": cells})
    exact = (x >= 10 + 10 * cells) & (x < 20 + 10 * cells)
    assert field.max() > 0.999
    assert np.abs(field - exact).sum() < (1e-9 if cells == 2 else 1.9)


@given(
    boundary=st.sampled_from(BOUNDARIES),
    velocity=st.floats(-3, 3),
    diffusivity=st.sampled_from([0, 1e-6, 1e-2, 1]),
    duration=st.sampled_from([1e-3, 0.3, 7]),
    seed=st.integers(0, 99),
)
def test_no_new_extrema_and_no_lost_mass(boundary, velocity, diffusivity, duration, seed):
    model, x, _ = build((0, 1, 12), (0, 1, 7), boundary=boundary)
    field = (np.random.default_rng(seed).random(x.shape) > 0.6).astype(float)
    parameters = {"velocity_x": velocity, "velocity_y": 0.4, "diffusivity": diffusivity}
    found = model(field, 0, duration, parameters)
    assert found.min() >= 0
    if boundary == "no-flux":
        assert trapezoid(trapezoid(found)) == pytest.approx(trapezoid(trapezoid(field)))
    else:
        assert found.max() <= 1
    if boundary == "periodic":
        assert found.sum() == pytest.approx(field.sum())


def test_a_front_stays_monotone_at_a_high_peclet_number():
    model, x = build((0, 1, 40), boundary="open")
    field = (x < 0.3).astype(float)
    for step in range(12):
        field = model(field, step, step + 1, {"velocity_x": 0.037, "diffusivity": 1e-6})
        assert np.diff(field).max() < 1e-12


def test_material_leaves_an_open_boundary():
    model, x = build((0, 1, 40), boundary="open")
    puff = np.exp(-((x - 0.7) ** 2) / 0.005)
    assert model(puff, 0, 1, {"velocity_x": 1, "diffusivity": 1e-3}).max() < 1e-9


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_a_batch_equals_its_members(boundary):
    model, x, *_ = build(
        (0, 1, 9), (0, 2, 6), Axis(0, 1, 4, periodic=True), boundary=boundary, source="x"
    )
    rng = np.random.default_rng(0)
    fields = rng.random((5, *x.shape))
    rows = [dict(zip(model.parameter_names, 0.3 * rng.random(7), strict=True)) for _ in fields]
    singles = [model(field, 0, 1, row) for field, row in zip(fields, rows, strict=True)]
    np.testing.assert_array_equal(model.batch(fields, 0, 1, rows), singles)


def test_bad_settings_are_named():
    with pytest.raises(InputError, match="Did you mean 'periodic'"):
        build((0, 1, 5), boundary="perodic")
    with pytest.raises(InputError, match="not finite"):
        build((0, 1, 5), source="1 / x")
    model, x = build((0, 1, 5))
    with pytest.raises(InputError, match="Did you mean 'diffusivity'"):
        model(x, 0, 1, {"difusivity": 1})


def test_a_rotating_flow_converges():
    def error(size):
        model, x, y = build((-1, 1, size), (-1, 1, size + 4), boundary="open", velocity=["-y", "x"])

        def puff(t):
            width = 0.015 + 2 * 0.001 * t
            squares = (x - 0.45 * np.cos(2 * t)) ** 2 + (y - 0.45 * np.sin(2 * t)) ** 2
            return 0.015 / width * np.exp(-squares / (2 * width))

        return model(puff(0), 0, 1, {"velocity_scale": 2, "diffusivity": 0.001}) - puff(1)

    rate, finest = order(error)
    assert rate > 1.7
    assert finest < 2e-3


def test_series_drive_the_velocity_and_the_source():
    x = np.linspace(0, 4, 81)
    puff = np.exp(-((x - 1) ** 2) / 0.05)
    wind, gain = (
        Series([0, 2], np.outer([0, 2], 0 * x + 1)),
        Series([0, 1, 2], np.outer([0, 3, 0], 0 * x + 1)),
    )
    model, _ = build((0, 4, 81), boundary="open", velocity=[wind], source=gain)
    expected = np.exp(-((x - 3) ** 2) / 0.05) + 2 * 3
    np.testing.assert_allclose(model(puff, 0, 2, {"source_scale": 2}), expected, atol=0.02)
    with pytest.raises(InputError, match="covers t = 0 to 2"):
        model(puff, 2, 3, {})
