"""Compact generators of scenarios, from an ensemble or a covariance function."""

import os
from collections.abc import Callable, Iterator
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayeskrig.errors import InputError, warn
from bayeskrig.io.output import generators
from bayeskrig.kriging.transform import Transform
from bayeskrig.kriging.unknowns import require
from bayeskrig.options.checks import choice, whole_number
from bayeskrig.scenarios import forms, tensors
from bayeskrig.scenarios.ensemble import Ensemble
from bayeskrig.scenarios.generator import Generator, with_novelty
from bayeskrig.signatures import short_signature
from blackbox.contract import Array

Function = Callable[[Array, Array, Array, Array], Array]
Origin = xr.DataArray | xr.DataTree | Array | Function | str | os.PathLike[str]
_MOST_ROOT, _MOST_TENSOR = 6000, 250_000_000


@short_signature
def compress(
    ensemble: Origin,
    *,
    variable: str | None = None,
    points: ArrayLike | None = None,
    times: ArrayLike | None = None,
    form: Literal["modes", "constrained", "kl"] = "modes",
    tolerance: float = 0.03,
    rank: int | None = None,
    transform: str | float | None = None,
    novelty: float | None = None,
) -> xr.Dataset:
    """Shrink an ensemble to a generator, from which `sample` draws new scenarios.

    Args:
        ensemble: Values on (member, time, ...): an array, a NetCDF file, or a run that kept its
            members. It may also be a covariance function(a, s, b, t) of points (..., d) and their
            times.
        variable: Which of a file's variables to take, if there are several.
        points: The places (n, d) at which a covariance function is wanted.
        times: The times at which it is wanted.
        form: "modes" keeps each mode's course in time, and the correlation over time. The
            "constrained" one of Ghosh and Suryawanshi (2014) keeps neither. "kl" is Karhunen-Loève.
        tolerance: The most that the relative errors may be of the covariance in space, of that in
            time, and of the variance. It chooses the rank.
        rank: Keep so many modes, whatever the errors.
        transform: "log", "sqrt" or an exponent, to keep scenarios positive. By default a run's own.
        novelty: From 0, to redraw the members, to 1, for normal scenarios with their covariance.
            By default it is the most that keeps the chances of exceedance.

    Returns:
        The generator. Its attributes state its errors, and `to_netcdf` saves it.

    Raises:
        InputError: If the ensemble is not on (member, time, ...), or the function is no covariance.

    Examples:
        >>> import numpy as np
        >>> import bayeskrig as bk
        >>> heights = np.random.default_rng(0).normal(size=(50, 1, 1))
        >>> ensemble = heights * np.outer(np.arange(1, 9), np.hanning(30))  # simulated
        >>> bk.compress(ensemble).attrs["spatial_error"] < 0.03
        True
    """
    require("the tolerance", tolerance, most=1)
    require("the novelty", novelty, most=1, zero=True)
    rank = None if rank is None else whole_number("the rank", rank, 1)
    choice("form", form, forms.FORMS)
    with _opened(ensemble, variable, points, times) as given:
        scale = Transform.named(given.transform if transform is None else transform)
        if scale.inferred or (given.root and (scale.exponent is not None or novelty is not None)):
            raise InputError("a transform must be named, and a covariance function takes none")
        scanned = _ensemble(given, scale)
        generator, errors = forms.fit(scanned, form, tolerance, rank)
        worst = max(errors, key=lambda name: errors[name])
        if errors[worst] > tolerance:
            remedy = (
                "The form does not fit this process: use 'modes'."
                if form == "constrained"
                else "Raise the rank, or the tolerance."
            )
            warn(
                f"the {worst.replace('_', ' ')} is {errors[worst]:.3g}, above the tolerance. "
                + remedy
            )
        if not given.root:
            generator, exceedance = with_novelty(generator, scanned, novelty)
            errors |= exceedance
    facts: dict[str, Any] = {"form": form, "novelty": generator.novelty, "tolerance": tolerance}
    facts |= {} if scale.exponent is None else {"transform": scale.exponent}
    eta = generator.eta[: 0 if given.root else None]
    return generators.dataset(
        given, scanned.mean, generator.loadings, generator.modes, eta, facts | errors
    )


def _opened(
    ensemble: Origin, variable: str | None, points: Any, times: Any
) -> generators.StoredEnsemble:
    if not callable(ensemble):
        if points is not None or times is not None:
            raise InputError("points and times are for a covariance function")
        return generators.StoredEnsemble.of(ensemble, variable)
    where, when = _places(points, times, _MOST_ROOT**2, lambda n, t: (n * t) ** 2)
    every, at = np.tile(where, (len(when), 1)), np.repeat(when, len(where))
    values, vectors = np.linalg.eigh(
        _checked(ensemble(every[:, None], at[:, None], every, at), len(at))
    )
    if values[0] < -1e-8 * values[-1]:
        raise InputError("the function is no covariance: its matrix has a negative eigenvalue")
    root = (vectors * np.sqrt(np.maximum(values, 0))).T.reshape(-1, len(when), len(where))
    coords = {"time": when} | {
        axis: ("point", own) for axis, own in zip("xyz", where.T, strict=False)
    }
    return generators.StoredEnsemble(
        xr.DataArray(root, coords, ("member", "time", "point"), "value"), root=True
    )


def _places(
    points: Any, times: Any, most: int, size: Callable[[int, int], int]
) -> tuple[Array, Array]:
    if points is None or times is None or np.ndim(times) != 1 or np.ndim(points) not in (1, 2):
        raise InputError("a covariance function needs points (n, dimensions) and a list of times")
    where, when = np.asarray(points, float).reshape(len(points), -1), np.asarray(times, float)
    if size(len(where), len(when)) > most:
        raise InputError(
            f"{len(where)} points at {len(when)} times are too many for memory. Thin them."
        )
    return where, when


def _checked(given: Array, size: int) -> Array:
    matrix = np.asarray(given, float)
    if matrix.shape != (size, size) or not np.allclose(
        matrix, matrix.T, 1e-8, 1e-12 * np.abs(matrix).max()
    ):
        raise InputError("the function must broadcast its arguments, and be finite and symmetric")
    return matrix


def _ensemble(given: generators.StoredEnsemble, scale: Transform) -> Ensemble:
    def read(times: slice) -> Array:
        values = given.read(times)
        if scale.exponent is None:
            return values
        if not (scale.accepts(values) | np.isnan(values)).all():
            raise InputError("the ensemble has values too low for the transform")
        return np.where(np.isnan(values), np.nan, scale.forward(values))

    return Ensemble(read, given.shape, given.root)


def sample(
    generator: xr.Dataset | str | os.PathLike[str], *, members: int, seed: int = 0
) -> xr.DataArray:
    """Draw new scenarios from a generator.

    Args:
        generator: What `compress` returned, or its file.
        members: How many to draw. A larger number gives the same ones first.
        seed: Every random number comes from this seed.

    Returns:
        The scenarios, under the name and the dimensions of the ensemble that was compressed.

    Raises:
        InputError: If it is no generator, or a later release wrote it in a newer format.

    Examples:
        >>> import numpy as np
        >>> import bayeskrig as bk
        >>> ensemble = np.random.default_rng(0).normal(size=(20, 4, 6))  # simulated
        >>> bk.sample(bk.compress(ensemble), members=1000).shape
        (1000, 4, 6)
    """
    data = generators.open_generator(generator)
    return generators.as_source(data, np.array(list(scenarios(data, members, seed))))


def scenarios(data: xr.Dataset, members: int, seed: int) -> Iterator[Array]:
    """One at a time, each (times, ...)."""
    mean, *parts = generators.arrays(data)
    generator = Generator(
        parts[0], parts[2] if len(parts) > 2 else None, parts[1], float(data.attrs["novelty"])
    )
    scale, root = (
        Transform.named(data.attrs.get("transform")),
        np.random.default_rng(whole_number("the seed", seed, 0)),
    )
    for rng in root.spawn(whole_number("members", members, 1)):
        departure = generator.departure(generator.draw_eta(rng, 1)[0])
        yield scale.inverse(mean + departure.reshape(mean.shape)).astype(data.attrs["source_type"])


@short_signature
def covariance_tensor(
    ensemble: Origin,
    *,
    variable: str | None = None,
    points: ArrayLike | None = None,
    times: ArrayLike | None = None,
) -> Array:
    """Work out the spatial covariance at each time.

    Args:
        ensemble: Values on (member, time, ...): an array, a NetCDF file, or a run that kept its
            members. It may also be a covariance function(a, s, b, t) of points (..., d) and their
            times.
        variable: Which of a file's variables to take, if there are several.
        points: The places (n, d) at which a covariance function is wanted.
        times: The times at which it is wanted.

    Returns:
        An array (times, nodes, nodes).

    Raises:
        InputError: If the ensemble is unfit, or the array would be too large for memory.

    Examples:
        >>> import numpy as np
        >>> import bayeskrig as bk
        >>> ensemble = np.random.default_rng(0).normal(size=(20, 4, 6))  # simulated
        >>> tensor = bk.covariance_tensor(ensemble)
        >>> np.allclose(tensor[0], np.cov(ensemble[:, 0].T), atol=1e-5)
        True
    """
    if callable(ensemble):
        where, when = _places(points, times, _MOST_TENSOR, lambda n, t: n * n * t)
        at = (np.full(len(where), time) for time in when)
        return np.array(
            [_checked(ensemble(where[:, None], t[:, None], where, t), len(t)) for t in at]
        )
    with _opened(ensemble, variable, points, times) as given:
        if given.shape[1] * given.shape[2] ** 2 > _MOST_TENSOR:
            raise InputError("this tensor is too large for memory. `compress` does without it.")
        return np.array([own.T.astype(float) @ own for _, own in _ensemble(given, Transform())])


@short_signature
def factorise(
    tensor: ArrayLike, *, form: Literal["rank-1", "constrained", "cp", "tucker"], rank: int = 1
) -> xr.Dataset:
    """Factorise a tensor as `Ĉ[t,i,j] = Σ core[c,a,b] time[t,c] left[i,a] right[j,b]`.

    Args:
        tensor: Covariances (times, nodes, nodes), as from `covariance_tensor`.
        form: "rank-1" and "constrained" are those of Ghosh and Suryawanshi (2014). "cp" and
            "tucker" need not be symmetric or positive.
        rank: The number of spatial modes.

    Returns:
        The factors `core`, `time`, `left` and `right`, and the relative `error` of their product.

    Raises:
        InputError: If the tensor has another shape, is not finite, or is all zeros.

    Examples:
        >>> import numpy as np
        >>> import bayeskrig as bk
        >>> tensor = np.multiply.outer([1, 2, 3], np.ones((4, 4)))
        >>> round(bk.factorise(tensor, form="rank-1")["error"].item(), 6)
        0.0
    """
    given = np.asarray(tensor, float)
    if (
        given.ndim != 3
        or given.shape[1] != given.shape[2]
        or not np.isfinite(given).all()
        or not given.any()
    ):
        raise InputError("the tensor must be finite, not zero, and of shape (times, nodes, nodes)")
    found = tensors.factorise(
        given, choice("form", form, tensors.FORMS), whole_number("the rank", rank, 1)
    )
    dims = {"core": "cab", "time": "tc", "left": "ia", "right": "jb"}
    parts = {name: (tuple(own), getattr(found, name)) for name, own in dims.items()}
    return xr.Dataset(parts).assign(error=found.error(given))
