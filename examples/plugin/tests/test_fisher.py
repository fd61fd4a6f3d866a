from blackbox import Grid, create_model
from blackbox.testing import check_model


def test_it_keeps_the_contract():
    grid = Grid((0, 3, 13), (0, 2, 9))
    model = create_model("fisher", grid, capacity=5)
    check_model(model, grid, {"diffusivity": 0.01, "growth": 0.3})
