import pickle

import numpy as np
import pytest

from blackbox import InputError
from blackbox.models.expression import Expression


def test_it_agrees_with_numpy_and_survives_pickling():
    x = np.linspace(0.1, 2, 7)
    text = "-x**2 / 3 + max(sin(pi * x), t % 2) * (0.5 < x <= 1) + where(x > 1, log(x), 4)"
    expected = -(x**2) / 3 + np.maximum(np.sin(np.pi * x), 0.5) * ((x > 0.5) & (x <= 1))
    expression = pickle.loads(pickle.dumps(Expression(text, "xyt")))
    np.testing.assert_allclose(
        expression({"x": x, "t": 2.5}), expected + np.where(x > 1, np.log(x), 4)
    )
    assert expression.variables == {"x", "t"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os')", "unknown function"),
        ("x.real", "not allowed"),
        ("[x for x in (1, 2)]", "not allowed"),
        ("'a' * 3", "not allowed"),
        ("x ^ 2", r"\*\*"),
        ("z + 1", "unknown name 'z'"),
        ("max(x)", "takes 2"),
        ("1 +", "cannot read"),
        ("-" * 5000 + "1", "cannot read"),
    ],
    ids=lambda text: text[:20],
)
def test_anything_but_arithmetic_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        Expression(text, "xt")


def test_a_huge_power_does_not_hang():
    assert np.isinf(Expression("9**9**9**9", "x")({}))
