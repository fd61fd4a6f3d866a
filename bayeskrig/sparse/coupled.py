"""Variables on a surface as mixtures of independent space-time SPDE fields (Sire et al., 2025)."""

from dataclasses import dataclass, replace
from functools import cache, lru_cache

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from bayeskrig.kriging.covariances.autoregressive import Layered
from bayeskrig.kriging.covariances.base import Pairs
from bayeskrig.kriging.covariances.families import Matern
from bayeskrig.kriging.data import Sites
from bayeskrig.kriging.priors import LogNormal
from bayeskrig.kriging.unknowns import Take
from bayeskrig.sparse.cholesky import Cholesky
from bayeskrig.sparse.dissection import Dissection
from bayeskrig.sparse.elements import Triangles
from bayeskrig.sparse.spde.precision import Basis
from blackbox.contract import Array
from blackbox.domains.mesh import Triangulation

_MATERN, _RUNG = Matern(1.0), 0.35  # the ladder of ranges has this step in the log


class SensorFields:
    """The covariance of an SPDE field on a mesh, between any points and the `sensors`.

    It is worked out on a ladder of ranges. Between the rungs it is a smooth blend of three.
    """

    def __init__(self, mesh: Triangulation, sensors: Array) -> None:
        self._mesh, self._sensors = mesh, KDTree(sensors)
        self._basis, self._read = Basis(Triangles(mesh), 2), mesh.interpolation(sensors)
        self._unit = float(np.sqrt(mesh.areas.mean()))
        self._columns, self._among = lru_cache(6)(self._solved), cache(self._at_sensors)
        self._factor = lru_cache(6)(self._factored)
        self._latest = np.zeros(0), self._read

    def _solved(self, rung: int) -> Array:
        prior = self._basis.precision(_MATERN, self._unit * np.exp(_RUNG * rung))
        columns = prior.solve(self._read.T.toarray(order="C"))
        prior.release()
        return columns

    def _at_sensors(self, rung: int) -> Array:
        return np.asarray(self._read @ self._columns(rung))

    def _factored(self, rung: int) -> Cholesky:
        matrix = self._basis.precision(_MATERN, self._unit * np.exp(_RUNG * rung)).matrix
        return Cholesky(matrix, Dissection(self._basis.links(_MATERN), self._mesh.points))

    def _blend(self, range: float) -> list[tuple[int, float]]:
        size = np.log(self._mesh.areas.size) / 2 + 1.5  # past this, the field is flat
        position = np.clip(np.log(range / self._unit), -2, size) / _RUNG
        rung, t = round(position), position - round(position)
        return [(rung - 1, (0.5 - t) ** 2 / 2), (rung, 0.75 - t**2), (rung + 1, (0.5 + t) ** 2 / 2)]

    def _rows(self, points: Array) -> csr_array:
        if not np.array_equal(self._latest[0], points):
            self._latest = points, self._mesh.interpolation(points)
        return self._latest[1]

    def between(self, points: Array, sensors: Array, range: float) -> Array:
        (gaps, own), other = self._sensors.query(points), self._sensors.query(sensors)[1]
        if not gaps.any():
            among = np.asarray(sum(w * self._among(k) for k, w in self._blend(range)))
            return np.asarray(among[np.ix_(own, other)])
        rows = self._rows(points)
        return np.asarray(
            sum(w * (rows @ self._columns(k))[:, other] for k, w in self._blend(range))
        )

    def variance(self, points: Array, range: float) -> Array:
        rows = self._rows(points)
        return np.asarray(sum(w * self._factor(k).variances(rows) for k, w in self._blend(range)))


@dataclass(frozen=True)
class Coupled(Layered):
    """Variable i is Σ mixing[i][k] × field k, for one or two variables of about unit variance.

    Each field decays as exp(-lag / duration). The mixing is B = [[1, b₁], [b₂, 1]], times each
    field's sd. If the fields are alike, any rotation of B fits as well, and swapping them always
    does. So |b₁ b₂| < 1, which makes each field mainly its own variable's, and b₁ has a narrow
    prior about 0: the first variable is taken to drive the second.
    """

    fields: SensorFields
    variables: int
    mixing: tuple[tuple[float, ...], ...] = ()
    ranges: tuple[float, ...] = ()
    durations: tuple[float, ...] = ()
    noises: tuple[float, ...] = ()

    def layers(self, pairs: Pairs, range: float) -> list[Array]:
        assert pairs.a.given is not None and pairs.b.given is not None
        return [
            self.fields.between(pairs.a.given, pairs.b.given, range * factor)
            * np.exp(-np.abs(pairs.lags) / duration)
            for factor, duration in zip(self.ranges, self.durations, strict=True)
        ]

    def loadings(self, sites: Sites) -> Array:
        assert sites.variables is not None
        return np.asarray(np.array(self.mixing)[sites.variables])

    def noise_factors(self, sites: Sites) -> Array:
        assert sites.variables is not None
        return np.asarray(np.array(self.noises)[sites.variables])

    def at(self, pairs: Pairs, range: float) -> Array:
        each = zip(
            self.loadings(pairs.a).T,
            self.layers(pairs, range),
            self.loadings(pairs.b).T,
            strict=True,
        )
        return np.asarray(sum(a[:, None] * layer * b for a, layer, b in each))

    def own(self, sites: Sites, range: float) -> Array:
        assert sites.given is not None
        variances = [self.fields.variance(sites.given, range * factor) for factor in self.ranges]
        return np.asarray((self.loadings(sites).T ** 2 * variances).sum(axis=0))

    def coordinates(self, sites: Sites, range: float) -> Array:
        assert sites.times is not None
        return np.column_stack([sites.points, sites.times * range / self.durations[0]])

    @property
    def reach(self) -> float:
        return _MATERN.reach

    def filled(self, take: Take) -> "Coupled":
        usual = LogNormal(3 * take.scales.interval, 1.5)
        durations = tuple(take(f"duration{k + 1}", None, usual) for k in range(self.variables))
        if self.variables == 1:
            return replace(
                self, mixing=((1.0,),), ranges=(1.0,), durations=durations, noises=(1.0,)
            )
        second, first = take.normal(), 0.3 * take.normal()
        first /= np.hypot(1, first * second)
        sd = take("sd2", None, LogNormal(0.8, 1.0))
        return replace(
            self,
            mixing=((1.0, take.keep("b1", first) * sd), (take.keep("b2", second), sd)),
            ranges=(1.0, take("range2", None, LogNormal(1.0, 1.0))),
            durations=durations,
            noises=(1.0, take("noise2", None, LogNormal(1.0, 2.0))),
        )
