import numpy as np
from cases import disc
from hypothesis import given
from hypothesis import strategies as st

import bayeskrig as bk
from bayeskrig.kriging.data import Sites
from bayeskrig.methods.simulator.state_space import StateSpace

DOMAINS = [bk.Grid((0, 1, 5)), bk.Grid((0, 1, 4), (0, 1, 3), (0, 1, 2)), disc(3, 1, (0.5, 0.5))]


@given(st.sampled_from(DOMAINS), st.integers(0, 2**32 - 1))
def test_a_plane_is_read_exactly_anywhere(domain, seed):
    rng = np.random.default_rng(seed)
    space = StateSpace.of(domain)
    axes = domain.points.shape[1]
    slopes = rng.standard_normal((3, axes))
    states = slopes @ domain.points.T
    points = rng.uniform(0, 1, (6, axes))
    np.testing.assert_allclose(
        space.observe(Sites.at(points))(states.T), points @ slopes.T, atol=1e-9
    )


def test_a_reading_is_free_as_far_as_it_is_from_the_fixed_nodes():
    grid = bk.Grid((0, 1, 5))
    space = StateSpace.of(grid, bk.create_model("convection-diffusion", grid, boundary="zero"))
    sites = Sites.at(np.array([[0.0], [0.05], [0.5], [1.0], [1.2]]))
    np.testing.assert_allclose(space.observe(sites).freedom, [0, 0.2, 1, 0, 1])
