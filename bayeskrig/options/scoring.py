"""The options that say what `validate` holds out, and which methods it scores."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from bayeskrig.errors import InputError
from bayeskrig.options.checks import conform
from bayeskrig.options.declaration import given, option

scoring = partial(option, commands=("validate",), decides=False)


@dataclass(frozen=True, kw_only=True)
class Scoring:
    methods: Sequence[str] | None = scoring(
        None,
        "The methods to score. By default they are all that the model and the options allow.",
        written=list[str],
        flag="--method",
    )
    folds: int = scoring(
        5, "Into how many groups the sites are split. Each method runs once for each.", least=2
    )
    ahead: int | None = scoring(
        None, "With no model: score forecasts of so many intervals, not held-out sites.", least=1
    )
    since: Any = scoring(
        None,
        "The first time to forecast; by default two thirds of the way through. Parameters are "
        "fitted to the times before it.",
        written=str,
    )

    def __post_init__(self) -> None:
        conform(self)
        if self.forecasts and "folds" in given(self):
            raise InputError("forecasts are scored on later times, and take no folds")

    @property
    def forecasts(self) -> bool:
        return self.ahead is not None or self.since is not None
