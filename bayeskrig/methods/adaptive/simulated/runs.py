"""The black box, as seen from a few runs: an ensemble for the state, a regression for the rest."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayeskrig.errors import InputError, RunError
from bayeskrig.methods.adaptive.constants import FOLDS, LINEARISATIONS, REPLICAS
from bayeskrig.methods.adaptive.simulated.field import Field, balanced_normals, centred
from bayeskrig.methods.adaptive.simulated.state import Simulated
from bayeskrig.methods.simulator.simulation import Simulation
from bayeskrig.methods.simulator.state_space import Transforms
from blackbox.contract import Array


@dataclass(frozen=True)
class Budget:
    """How one time's runs are shared out.

    Attributes:
        total: All of them.
        ensemble: Those that carry the map's uncertainty.
        regression: Those of one linearisation in the parameters.
        folds: How many of the folds have a shadow.
        replicas: Those that simulate each shadow's error.
    """

    total: int
    ensemble: int
    regression: int
    folds: int
    replicas: int

    @classmethod
    def of(
        cls, members: int, per_member: int, reserved: int, parameters: int, covariates: int
    ) -> "Budget":
        """The ensemble gets at least half of what the essentials leave, and all that is spare."""
        total = members * per_member - reserved
        smallest = parameters + 1 if parameters else 0
        essential = 1 + parameters + covariates + smallest + 2
        if total < essential:
            fewest = int(np.ceil((essential + reserved) / per_member))
            raise InputError(f"learning {parameters} parameters takes at least {fewest} members")
        spare = total - essential
        replicas = int(np.clip(spare // (6 * FOLDS) - 1, 1, REPLICAS))
        folds = min(FOLDS, spare // (4 * (1 + replicas)))
        for_parameters = smallest + spare // 2 - folds * (1 + replicas)
        regression = min(2 * smallest, for_parameters)
        if regression:
            for_parameters = min(LINEARISATIONS, for_parameters // regression) * regression
        ensemble = spare + 2 + smallest - folds * (1 + replicas) - for_parameters * bool(parameters)
        return cls(total, ensemble, regression, folds, replicas)


@dataclass(frozen=True)
class Linearisation:
    """f(x, θ) ≈ `value` + `gradient` (θ - `centre`), give or take `missed` N(0, I).

    x is the last map, given θ: its mean + slopes (`z` + `coupling` (θ - centre)).
    The parameters `tried` came from N(centre, root root'), and gave the `outputs`.
    """

    centre: Array
    root: Array
    z: Array
    coupling: Array
    value: Array
    gradient: Array
    missed: Array
    tried: Array
    outputs: Array

    @cached_property
    def spread(self) -> Array:
        return np.asarray(np.linalg.norm(self.root, axis=1))


@dataclass(frozen=True)
class Carried:
    """The last map, advanced with the parameters' mean. `plain` is the run from its mean."""

    field: Field
    plain: Array
    shadows: Array
    opaque: Array


class Runs:
    """One interval's runs, all from the map as it was blended with kriging."""

    def __init__(
        self,
        simulation: Simulation,
        transform: Transforms,
        last: Simulated,
        start: float,
        stop: float,
    ) -> None:
        self.space = simulation.parameters
        self.count = 0
        self._simulation = simulation
        self._transform = transform
        self._last = last
        self._start = start
        self._stop = stop

    def _advance(
        self, fields: Array, parameters: Array, owners: Array | None = None
    ) -> tuple[Array, Array, Array]:
        """From transformed fields and standardised parameters: the survivors, their opaque values,
        and which they are. Each run gets the opaque values of its owner, or else the mean's."""
        self.count += len(fields)
        named = self.space.named(self.space.restore(parameters))
        inputs = self._transform.inverse(fields)
        if self._last.opaque.size:
            rows = np.zeros(len(fields), int) if owners is None else owners
            inputs = np.hstack([inputs, self._last.opaque[rows]])
        outputs, kept = self._simulation.advance(inputs, self._start, self._stop, named)
        outputs, opaque = np.hsplit(outputs, [fields.shape[1]])
        return self._transform.simulated(outputs), opaque, kept

    def carry(
        self, regression: int, shadowed: bool, absorbed: float, rng: np.random.Generator
    ) -> tuple[Carried, Linearisation]:
        """One batch: the mean, its slopes, the ensemble, the shadows, and a first linearisation."""
        last = self._last
        field = last.field
        count = len(self.space)
        centre = last.coefficients[:count]
        root = last.root[:count, :count]
        coupling = np.linalg.pinv(last.root[:count])
        root = root / np.maximum(np.linalg.norm(root, axis=1), 1)[:, None]  # at most the stated sd
        # Mixing the members anew each time stops a chaotic model from bunching them up.
        # A member with opaque values must stay the one that they belong to.
        mixing = mean_preserving_rotation(field.members, rng)
        mixing = np.eye(field.members) if last.opaque.size else mixing
        kept_sd = np.sqrt(1 - absorbed * last.relief)[:, None]
        shadows = last.shadows[0] * shadowed
        shadows[..., 1:] *= np.minimum(kept_sd, 1)[..., None]
        shadows[..., 0] += shadowed * (last.pull[:, 1:] - last.pull[:, :1])
        parts = [field.slopes, kept_sd * field.spread @ mixing, shadows.reshape(len(shadows), -1)]
        departures = np.column_stack([np.zeros(len(field.mean)), *parts])
        del parts
        edges = np.cumsum([1, field.slopes.shape[1], field.members])
        owner = np.maximum(np.arange(departures.shape[1]) - edges[1] + 1, 0)
        owner[edges[2] :] *= shadowed
        distinct = departures.any(axis=0) | (last.opaque != last.opaque[0]).any(axis=1)[owner]
        needed = np.union1d([0], np.flatnonzero(distinct))
        z = balanced_normals(rng, regression, count) if count else np.zeros((0, 0))
        mean = field.mean + last.pull[:, 0]
        starts = np.vstack(
            [mean + departures.T[needed], mean + z @ (field.slopes @ coupling @ root).T]
        )
        parameters = centre + np.vstack([np.zeros((len(needed), count)), z @ root.T])
        owners = np.pad(owner[needed], (0, len(z)))
        outputs, moved_opaque, kept = self._advance(starts, parameters, owners)
        del starts

        own = kept < len(needed)
        survivors = needed[kept[own]]
        plain = outputs[0] if 0 in survivors else outputs.mean(axis=0)
        departures[:] = 0
        departures[:, survivors] = (outputs[own] - plain).T
        opaque = np.tile(moved_opaque[0], (len(last.opaque), 1))
        owning = own & (owners[kept] > 0)
        opaque[owners[kept[owning]]] = moved_opaque[owning]
        _, slopes, spread, moved = np.split(departures, edges, axis=1)
        members = survivors[(survivors >= edges[1]) & (survivors < edges[2])] - edges[1]
        curvature = spread.sum(axis=1) / max(len(members), 1)
        spread[:, members] -= curvature[:, None]
        spread = spread @ mixing.T * np.sqrt((field.members - 1) / max(len(members) - 1, 1))
        carried = Carried(
            Field(plain + curvature, slopes, spread), plain, moved.reshape(shadows.shape), opaque
        )
        still = np.zeros(len(last.root))
        if not count:
            return carried, _regress(centre, root, still, coupling, np.zeros((1, 0)), plain[None])
        z = np.vstack([z[kept[~own] - len(needed)], np.zeros(count)])
        return carried, _regress(
            centre, root, still, coupling, z, np.vstack([outputs[~own], plain])
        )

    def linearise(
        self,
        centre: Array,
        root: Array,
        z: Array,
        coupling: Array,
        count: int,
        rng: np.random.Generator,
    ) -> Linearisation:
        """About other parameters, and the last map as it would have been with those."""
        last = self._last
        start = last.field.mean + last.pull[:, 0] + last.field.slopes @ z
        draws = balanced_normals(rng, count, len(centre))
        outputs, _, kept = self._advance(
            start + draws @ (last.field.slopes @ coupling @ root).T, centre + draws @ root.T
        )
        return _regress(centre, root, z, coupling, draws[kept], outputs)


def _regress(
    centre: Array, root: Array, z: Array, coupling: Array, draws: Array, outputs: Array
) -> Linearisation:
    design = np.column_stack([np.ones(len(draws)), draws])
    if np.linalg.matrix_rank(design) < design.shape[1]:
        raise RunError("too few runs succeeded to learn the parameters. Raise filter.members.")
    fit = np.linalg.pinv(design) @ outputs
    missed = (outputs - design @ fit).T / np.sqrt(max(len(draws) - design.shape[1], 1))
    gradient = np.linalg.solve(root.T, fit[1:]).T
    return Linearisation(
        centre, root, z, coupling, fit[0], gradient, missed, centre + draws @ root.T, outputs
    )


def mean_preserving_rotation(size: int, rng: np.random.Generator) -> Array:
    """A random orthogonal matrix that leaves a vector of ones as it is."""
    ones = np.ones((size, 1))
    bases = []
    for _ in range(2):
        basis, triangle = np.linalg.qr(
            np.hstack([ones, centred(rng.standard_normal((size - 1, size))).T])
        )
        bases.append(basis * np.sign(triangle.diagonal()))
    return np.asarray(bases[0] @ bases[1].T)
