from pathlib import Path
from typing import Literal

from bayeskrig.cli.output import require_free
from bayeskrig.cli.terminal import progress_bar, say
from bayeskrig.errors import InputError, RunError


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
    overwrite: bool = False,
) -> None:
    """Smooth a gridded file, and fill its gaps.

    Parameters
    ----------
    source
        NetCDF or .npy, of 1, 2 or 3 dimensions.
    out
        The file to write, ending in .nc or .npy.
    variable
        Which one to fill, if there are several.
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
    overwrite
        Replace a file that is already there.
    """
    from bayeskrig.api import fill as api
    from bayeskrig.io.grids.rasters import Raster

    raster, quality = Raster(source, variable, missing, weights), None
    if weights is not None and weights not in raster.rest and Path(weights).exists():
        own = Raster(Path(weights), None)
        quality = own.array.values if own.npy or raster.npy else own.array
    elif weights is not None:
        quality = Raster(source, weights).array
    paths = raster.outputs(out, ["sd"] * bool(draws) + ["weight"] * bool(robust))
    for path in paths:
        require_free(path, [source, Path(weights or source)], overwrite)
    with progress_bar("fill") as progress:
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
            progress=progress,
        )
    raster.write(filled, out)
    say("wrote " + ", ".join(map(str, paths)))
    if not filled.attrs["converged"]:
        raise RunError("the solver did not converge. Raise --most-iterations.")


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
