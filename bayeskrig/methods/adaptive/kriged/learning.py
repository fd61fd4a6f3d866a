"""Fitting the kriged map's covariance to the readings so far."""

import itertools
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from bayeskrig.methods.adaptive.constants import BLOCKS, FITTED_TOGETHER, ROUNDS_IN_A_BLOCK, SPEEDS
from bayeskrig.methods.adaptive.fitting import Estimate, Settings, Units, fit, log_density
from bayeskrig.methods.adaptive.history import History
from bayeskrig.methods.adaptive.kriged.block import Block, standardise
from bayeskrig.methods.adaptive.kriged.covariance import SpaceTimeModel
from bayeskrig.methods.adaptive.kriged.slopes import changes_of
from blackbox.contract import Array


def learn(
    model: SpaceTimeModel, history: History, units: Units, last: Settings, search: bool
) -> Estimate:
    """By the likelihood of a few blocks of readings, which are taken to be independent.

    That has several peaks in the velocity, so now and then there is a `search` among them.
    """
    standard = standardise(model, history)
    priors = model.priors(not np.isnan(history.noise).any(), len(standard.centres) > 0)
    blocks = [Block(model, standard, history[rows]) for rows in _blocks(history, model)]

    def moments(settings: Settings) -> Iterator[tuple[Array, Array]]:
        for block in blocks:
            yield block.residuals[None], block.covariance(settings)[None]

    def changes(settings: Settings, moved: Sequence[Settings]) -> tuple[Array, Array]:
        each = [changes_of(block, settings, moved) for block in blocks]
        return np.sum([own[0] for own in each], 0), np.sum([own[1] for own in each], 0)

    climb = partial(fit, priors, units, moments, changes=changes)
    estimate = climb([last, {}])
    if not search or not model.moving_axes or history.time[0] == history.time[-1]:
        return estimate
    # A field that was fitted as still is thought to be fleeting, which would hide any velocity.
    vague = Estimate.from_priors(priors, units)
    lasting = max(estimate.values["duration"], vague.values["duration"])
    names = [f"velocity_{axis}" for axis in range(model.moving_axes)]
    tried = [
        estimate.values
        | {"duration": lasting}
        | {n: s * vague.sds[n] for n, s in zip(names, speeds, strict=True)}
        for speeds in itertools.product(SPEEDS, repeat=len(names))
    ]
    best = max(
        tried, key=lambda own: sum(log_density(*m) for m in itertools.islice(moments(own), 2))
    )
    if all(
        abs(best[name] - estimate.values[name]) < SPEEDS[-3] * vague.sds[name] for name in names
    ):
        return estimate
    other = climb([best])
    return climb([estimate.values, other.values])


def _blocks(history: History, model: SpaceTimeModel) -> list[Array]:
    """Each has some neighbouring sites, over a stretch of time."""
    rounds = min(len(history) / history.places, ROUNDS_IN_A_BLOCK)
    blocks: list[Array] = []
    points = model.embed(history.points)
    for tile in _tiles(np.arange(len(history)), history.place, points, FITTED_TOGETHER / rounds):
        blocks += np.array_split(tile, -(-len(tile) // FITTED_TOGETHER))
    blocks.sort(key=lambda rows: -rows[-1])
    chosen = np.unique(np.linspace(0, len(blocks) - 1, BLOCKS).round().astype(int))
    return [blocks[k] for k in chosen]


def _tiles(rows: Array, place: Array, points: Array, most_places: float) -> list[Array]:
    """Halve the sites across their longest side, until few enough are left in each part."""
    first = np.unique(place[rows], return_index=True)[1]
    if len(first) <= most_places:
        return [rows]
    own = points[rows[first]]
    order = np.argsort(own[:, np.argmax(np.ptp(own, axis=0))], kind="stable")
    lower = np.isin(place[rows], place[rows[first[order[: len(order) // 2]]]])
    return [
        tile for half in (lower, ~lower) for tile in _tiles(rows[half], place, points, most_places)
    ]
