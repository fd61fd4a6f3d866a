"""Handing the draws of the parameters to ArviZ."""

import os
import warnings
from typing import Any

import xarray as xr

from bayeskrig.api.fit import Fit
from bayeskrig.errors import InputError, RunError
from bayeskrig.io.output.results import open_result
from bayeskrig.io.tables.times import as_times, label, same_kind


def to_arviz(source: xr.DataTree | Fit | str | os.PathLike[str], *, time: Any = None) -> Any:
    """The draws of the parameters, ready for ArviZ's summaries and plots.

    Args:
        source: A result, the path of a result.nc or of its folder, or a fit from `krige` or
            `cokrige`.
        time: For a result with draws at each time, the one to take. By default it is the last
            that has them all.

    Returns:
        What the installed ArviZ works with: an `InferenceData` before its version 1, and a
        `DataTree` from then on. Its group `posterior` lies on (chain, draw). Parameters that
        were held fixed are left out, since they have no spread to diagnose.

    Raises:
        InputError: If the source has no draws, or none at that time.

    Examples:
        >>> import bayeskrig as bk
        >>> from bayeskrig.twins import make_twin
        >>> draws = bk.to_arviz(make_twin("sparse").run())  # simulated
        >>> draws.posterior["diffusivity"].dims
        ('chain', 'draw')
    """
    draws = _at_time(_all_draws(source), time)
    uncertain = [name for name, values in draws.items() if values.max() > values.min()]
    if not uncertain:
        raise InputError("every parameter was held fixed or plugged in, so there are no draws")
    groups = xr.DataTree.from_dict({"posterior": draws[uncertain]})
    arviz = _import_arviz()
    return arviz.from_datatree(groups) if arviz.__version__.startswith("0.") else groups


def _all_draws(source: object) -> xr.Dataset:
    if isinstance(source, str | os.PathLike):
        source = open_result(source)
    if isinstance(source, xr.DataTree):
        if "posterior" not in source.children:
            raise InputError(f"the method {source.attrs.get('method')} left no draws of parameters")
        draws = source.children["posterior"].to_dataset()
        unused = set(draws.dims) - {axis for values in draws.values() for axis in values.dims}
        return draws.drop_dims(unused)  # those of the maps, which the group inherits
    found = getattr(source, "posterior", None)
    if not isinstance(found, xr.Dataset):
        raise InputError(
            f"a {type(source).__name__} has no draws of parameters. Give a result, or a fit from "
            "krige or cokrige."
        )
    return found


def _at_time(draws: xr.Dataset, time: Any) -> xr.Dataset:
    if "time" not in draws.dims:
        if time is not None:
            raise InputError("these draws hold for every time, so leave `time` out")
        return draws
    times = draws["time"].values
    drawn = draws.notnull().any(["chain", "draw"]).to_dataarray().sum("variable").values
    if time is None:
        chosen = times[drawn == drawn.max()][-1]
    else:
        chosen = same_kind(as_times([time], "time"), times, "time", "of the result")[0]
    if chosen not in times[drawn > 0]:
        known = times[drawn > 0]
        raise InputError(
            f"there are no draws at time {label(chosen)}. There are at {len(known)} times, from "
            f"{label(known[0])} to {label(known[-1])}."
        )
    # Times with fewer draws than others are padded.
    return draws.sel(time=chosen, drop=True).dropna("draw", how="all").dropna("chain", how="all")


def _import_arviz() -> Any:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
            import arviz
    except OSError as error:
        raise RunError(
            f"ArviZ cannot start, since it cannot write to {error.filename}. Set XDG_CACHE_HOME "
            "to a folder that you can write to."
        ) from error
    return arviz
