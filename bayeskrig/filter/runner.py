"""Running an ensemble through the black box."""

from collections.abc import Sequence

import numpy as np

from bayeskrig.errors import RunError
from blackbox.contract import Array, Model, Parameters


class Runner:
    def __init__(self, model: Model, shape: tuple[int, ...]) -> None:
        self.model, self.shape = model, shape

    def advance(
        self, fields: Array, start: float, stop: float, parameters: Sequence[Parameters]
    ) -> tuple[Array, Array]:
        """The advanced fields (survivors, nodes), and which members those are."""
        stack = fields.reshape(-1, *self.shape).copy()
        try:
            if hasattr(self.model, "batch"):
                result = np.asarray(self.model.batch(stack, start, stop, parameters), float)
            else:
                pairs = zip(stack, parameters, strict=True)
                result = np.array([self.model(f, start, stop, p) for f, p in pairs], float)
        except Exception as error:
            raise RunError(f"the model failed: {type(error).__name__}: {error}") from error
        if result.shape != stack.shape:
            raise RunError(f"the model returned shape {result.shape[1:]}, not {self.shape}")
        if not np.isfinite(result).all():
            raise RunError("the model returned values that are not finite")
        return result.reshape(fields.shape), np.arange(len(fields))
