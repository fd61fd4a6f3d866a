from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, Literal

from bayeskrig.cli.flags import as_written, with_flags
from bayeskrig.cli.output import require_free
from bayeskrig.cli.terminal import progress_bar, say
from bayeskrig.errors import InputError, RunError

if TYPE_CHECKING:
    import xarray as xr


@with_flags("fill")
def fill(
    source: Path,
    out: Path,
    /,
    *,
    variable: str | None = None,
    weights: str | None = None,
    missing: tuple[float, ...] = (),
    smoothing: tuple[str, ...] = (),
    periodic: tuple[str, ...] = (),
    robust: Literal["both", "low", "high"] | None = None,
    draws: int = 0,
    criterion: Literal["gcv", "likelihood"] = "gcv",
    most_iterations: int = 500,
    seed: int = 0,
    tile: int | None = None,
    overwrite: bool = False,
    **flags: Any,
) -> None:
    """Smooth a gridded file, and fill its gaps.

    Parameters
    ----------
    source
        NetCDF, GeoTIFF or .npy, of 1, 2 or 3 dimensions.
    out
        The file to write, ending in .nc, .tif or .npy.
    variable
        Which one to fill, if there are several. One in a group is GROUP/NAME.
    weights
        Another variable, or a file, that says how good each pixel is. 0 is a gap.
    missing
        A number that marks a gap, besides NaN and the file's own fill value.
    smoothing
        Pixels to smooth over; chosen by default. Repeat the flag for several axes.
        AXIS=NUMBER is for one axis, by its name or number. AXIS=auto has it chosen separately.
    periodic
        An axis that wraps around, such as lon.
    robust
        Discount outliers such as clouds, on one side or both.
    draws
        Also write each pixel's sd, estimated from so many random fields. 30 give it to about 10%.
    criterion
        What chooses the smoothing.
    most_iterations
        Of the solver, before it gives up.
    seed
        For the random vectors.
    tile
        Solve tiles of at most so many pixels on a side, which workers can share.
        By default there are tiles only if the whole would not fit in memory.
    overwrite
        Replace a file that is already there.
    """
    from bayeskrig.api import fill as api
    from bayeskrig.io.grids.rasters import Raster
    from bayeskrig.options.execution import Execution

    with ExitStack() as stack:
        progress = stack.enter_context(progress_bar("fill"))
        raster = Raster(source, variable, missing, weights, in_tiles=tile is not None)
        stack.callback(raster.close)
        quality: Any = None
        if weights is not None and weights not in raster.rest and Path(weights).exists():
            own = Raster(Path(weights), None, in_tiles=raster.is_lazy)
            stack.callback(own.close)
            quality = _by_position(own.array, raster.array) if own.npy or raster.npy else own.array
        elif weights is not None:
            own = Raster(source, weights, in_tiles=raster.is_lazy)
            stack.callback(own.close)
            quality = own.array
        say(raster.account())
        paths = raster.outputs(out, (["sd"] if draws else []) + (["weight"] if robust else []))
        for path in paths:
            require_free(path, [source, Path(weights or source)], overwrite)
        filled = api.fill(
            raster.array,
            weights=quality,
            smoothing=_lengths(smoothing, list(map(str, raster.array.dims))),
            periodic=periodic,
            robust=robust,
            draws=draws,
            criterion=criterion,
            most_iterations=most_iterations,
            seed=seed,
            tile=tile,
            folder=stack.enter_context(TemporaryDirectory(prefix=".tiles-", dir=out.parent)),
            execution=Execution(**as_written("fill", flags)),
            progress=progress,
        )
        raster.write(filled, out)
    say("wrote " + ", ".join(map(str, paths)))
    if not filled.attrs["converged"]:
        raise RunError("the solver did not converge. Raise --most-iterations.")


def _by_position(weights: "xr.DataArray", data: "xr.DataArray") -> Any:
    """An .npy file has no names for its axes. Weights of the data's own shape stay lazy."""
    if weights.shape != data.shape:
        return weights.values
    plain = weights.drop_vars(list(weights.coords))
    return plain.rename(
        {old: new for old, new in zip(plain.dims, data.dims, strict=True) if old != new}
    )


def _lengths(given: tuple[str, ...], axes: list[str]) -> dict[str, float | None]:
    lengths: dict[str, float | None] = {}
    for text in sorted(given, key=lambda text: "=" in text):
        axis, _, value = text.rpartition("=")
        try:
            lengths |= dict.fromkeys(
                [axis] if axis else axes, None if value == "auto" else float(value)
            )
        except ValueError:
            raise InputError(
                f"--smoothing takes NUMBER, AXIS=NUMBER or AXIS=auto, not {text!r}"
            ) from None
    return lengths
