"""The sparse precision matrix of one field, with variance 1."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse, special
from scipy.sparse import csr_array
from scipy.sparse.linalg import matrix_power

from bayeskrig.errors import InputError
from bayeskrig.kriging.covariances.autoregressive import carried_back
from bayeskrig.kriging.covariances.base import Covariance
from bayeskrig.kriging.covariances.families import Exponential, Matern
from bayeskrig.kriging.covariances.frame import Frame
from bayeskrig.kriging.covariances.spacetime import Separable
from bayeskrig.kriging.data import Sites
from bayeskrig.kriging.unknowns import is_number, number
from bayeskrig.sharing import Cached
from bayeskrig.sparse.cholesky import Cholesky
from bayeskrig.sparse.dissection import Dissection
from bayeskrig.sparse.elements import Elements
from bayeskrig.sparse.spde.covariances import AdvectionDiffusion, Nonstationary, tensor
from blackbox.contract import Array

_ROBIN = 1.42  # a boundary that gives way this much reflects least (Roininen et al., 2014)


def order_of(covariance: Covariance, dimensions: int) -> int | None:
    """α, the power of the SPDE's operator, if there is a whole one that makes this covariance."""
    if covariance.frame != Frame():
        return None
    if type(covariance) is Separable and not isinstance(covariance.time, Exponential):
        return None
    if type(covariance) in (Separable, AdvectionDiffusion, Nonstationary):
        covariance = covariance.parts[0]
    smoothness = 0.5 if isinstance(covariance, Exponential) else None
    if isinstance(covariance, Matern) and is_number(covariance.smoothness):
        smoothness = number(covariance.smoothness)
    order = (smoothness or np.nan) + dimensions / 2
    return int(order) if order in (1, 2, 3) else None


@dataclass(frozen=True, eq=False)
class Precision:
    """Q = K (C⁻¹K)^(order - 1), with K the `root` and C the diagonal `mass`."""

    root: csr_array
    mass: Array
    order: int
    tree: Callable[[], Dissection]

    @property
    def _step(self) -> csr_array:
        """C⁻¹K."""
        root = self.root
        data = root.data * np.repeat(1 / self.mass, np.diff(root.indptr))
        return csr_array((data, root.indices, root.indptr), root.shape)

    def _power(self, order: int) -> csr_array:
        return self.root if order == 1 else self._power(order - 1) @ self._step

    @cached_property
    def matrix(self) -> csr_array:
        return self._power(self.order)

    def times(self, columns: Array) -> Array:
        """Q columns. Like `trace`, it does without the matrix, which a derivative need not form."""
        for _ in range(self.order - 1):
            columns = self.root @ columns / self.mass[:, None]
        return np.asarray(self.root @ columns)

    def trace(self, factor: Cholesky, offset: int) -> float:
        """tr(P⁻¹Q), for the factor of a P that has Q as a block on its diagonal."""
        if self.order == 1:
            return factor.trace(self.root, offset)
        return factor.trace_of_product(self._power(self.order - 1), self._step, offset)

    @cached_property
    def _factor(self) -> Cholesky:
        return Cholesky(self.root, self.tree())

    def release(self) -> None:
        vars(self).pop("_factor", None)

    @cached_property
    def log_determinant(self) -> float:
        return float(self.order * self._factor.log_determinant - self._log_mass)

    @property
    def _log_mass(self) -> float:
        return float((self.order - 1) * np.log(self.mass).sum())

    def log_determinant_of(self, other: "Precision") -> float:
        """To first order in how far the other is from this one."""
        if other is self:
            return self.log_determinant
        change = self.order * self._factor.trace(other.root - self.root)
        return self.log_determinant + change - (other._log_mass - self._log_mass)

    def solve(self, columns: Array) -> Array:
        columns = self._factor.solve(columns)
        for _ in range(self.order - 1):
            columns = self._factor.solve(self.mass[:, None] * columns)
        return columns


class Basis:
    """Where a field lives: the `elements`, at each of `times` if it changes."""

    def __init__(self, elements: Elements, order: int, times: Array | None = None) -> None:
        self.elements, self.order, self.times = elements, order, times
        self.size = len(elements.mass) * (1 if times is None else len(times))
        self.precision = Cached(self._precision, 6)

    @property
    def places(self) -> Array:
        points = self.elements.points
        if self.times is None:
            return points
        return np.column_stack(
            [np.tile(points, (len(self.times), 1)), np.repeat(self.times, len(points))]
        )

    def read(self, points: Array, times: Array | None) -> tuple[csr_array, Array]:
        """The matrix that interpolates, and which points it reaches. The others' rows are zero."""
        matrix, inside = self.elements.read(points)
        matrix = csr_array(matrix * inside[:, None]) if not inside.all() else matrix
        if self.times is None or times is None:
            return matrix, inside
        slack = 1e-9 * np.ptp(self.times)
        if (
            len(times)
            and not self.times[0] - slack <= times.min() <= times.max() <= self.times[-1] + slack
        ):
            raise InputError(
                "the SPDE's times run from the first reading to three intervals past the last. For "
                "others, give them to interpolate or map."
            )
        position = np.round(np.interp(times, self.times, np.arange(len(self.times))), 7)
        step = np.minimum(position.astype(int), len(self.times) - 2)
        rows, columns = matrix.tocoo().coords
        share, columns = (position - step)[rows], columns + step[rows] * len(self.elements.mass)
        data = np.tile(matrix.tocoo().data, 2) * np.append(1 - share, share)
        entries = np.tile(rows, 2), np.append(columns, columns + len(self.elements.mass))
        matrix = csr_array((data, entries), (len(points), self.size))
        matrix.eliminate_zeros()
        return matrix, inside

    def links(self, covariance: Covariance) -> csr_array:
        """Nonzero wherever the precision can be."""
        links = self.elements.links
        power = self.order + isinstance(covariance, AdvectionDiffusion)
        found = csr_array(matrix_power(links.astype(bool), power))
        if self.times is None:
            return found
        band = sparse.diags_array([1.0, 1.0, 1.0], offsets=[-1, 0, 1], shape=(len(self.times),) * 2)
        return csr_array(sparse.kron(band, found), dtype=bool)

    def _precision(self, covariance: Covariance, range: float) -> Precision:
        space = covariance if self.times is None else covariance.parts[0]
        still = Precision(*self._operator(space, range), self.order, lambda: self._tree)
        if self.times is None:
            return still
        assert isinstance(covariance, Separable | AdvectionDiffusion)
        gaps = np.diff(self.times) / number(covariance.duration)
        if isinstance(covariance, AdvectionDiffusion):
            matrix = self._transported(still, gaps, covariance)
        else:
            shares = np.exp(-gaps)
            step = sparse.eye_array(len(self.times)) - sparse.diags_array(shares, offsets=-1)
            renewal = sparse.diags_array(np.append(1, -1 / np.expm1(-2 * gaps)))
            matrix = csr_array(sparse.kron(step.T @ renewal @ step, still.matrix))
        return Precision(matrix, np.ones(self.size), 1, lambda: self._timed_tree(covariance))

    def _operator(self, space: Covariance, range: float) -> tuple[csr_array, Array]:
        """K and C of (1 - ∇·H∇)^(α/2) x = white noise, scaled so that the variance is 1."""
        e = self.elements
        if isinstance(space, Nonstationary):
            h = space.tensors(e.points, range)
            volume = np.sqrt(np.linalg.det(h))
        elif getattr(space, "ratio", 1) != 1:
            assert isinstance(space, Matern | Exponential)
            space.stretch(e.points[:1])  # refuses anything but the plane
            h = tensor(range, number(space.angle), number(space.ratio))
            volume = np.sqrt(np.linalg.det(h))
        else:
            h, volume = range**2 * np.eye(e.points.shape[1]), range**e.dimensions
        half = e.dimensions / 2
        weight = (
            special.gamma(self.order - half)
            / special.gamma(self.order)
            / (4 * np.pi) ** half
            / volume
        )
        rim = e.rim * volume ** (1 / e.dimensions) / (_ROBIN if e.dimensions > 1 else 1)
        stiffness = e.stiffness(h * np.reshape(weight, (*np.shape(weight), 1, 1)))
        return csr_array(stiffness + sparse.diags_array(weight * (e.mass + rim))), weight * e.mass

    def _transported(self, still: Precision, gaps: Array, model: AdvectionDiffusion) -> csr_array:
        """Implicit Euler steps from the stationary field: (1 + Δt(L + τ v·∇)) x' = x + noise."""
        size, inverse = len(still.mass), sparse.diags_array(1 / still.mass)
        rate = inverse @ still.root
        if model.velocity:
            carried_back(
                Sites(self.elements.points[:1], np.empty((1, 0)), np.zeros(1)), model.velocity
            )
            flow = self.elements.advection(model.velocity) / self.elements.mass[:, None]
            rate = rate + number(model.duration) * flow
        noise = sparse.diags_array(still.mass)
        for _ in range(self.order - 1):
            noise = noise @ inverse @ still.root
        count = len(gaps)
        later, earlier = (sparse.eye_array(count, count + 1, k=k) for k in (1, 0))
        step = sparse.kron(later - earlier, sparse.eye_array(size))
        step = csr_array(step + sparse.kron(sparse.diags_array(gaps) @ later, rate))
        first = sparse.kron(sparse.diags_array(np.eye(1, count + 1)[0]), still.matrix, "csr")
        return csr_array(
            first + step.T @ sparse.kron(sparse.diags_array(0.5 / gaps), noise, "csr") @ step
        )

    @cached_property
    def _tree(self) -> Dissection:
        return Dissection(self.elements.links, self.elements.points)

    def _timed_tree(self, covariance: Covariance) -> Dissection:
        if "_tree" not in vars(self):
            self._tree = Dissection(self.links(covariance), self.places)
        return self._tree
