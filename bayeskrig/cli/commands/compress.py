from pathlib import Path
from typing import Literal

from bayeskrig.cli.output import require_free
from bayeskrig.cli.terminal import progress_bar, say


def compress(
    ensemble: Path,
    /,
    *,
    out: Path,
    variable: str | None = None,
    form: Literal["modes", "constrained", "kl"] = "modes",
    tolerance: float = 0.03,
    rank: int | None = None,
    transform: str | None = None,
    novelty: float | None = None,
    overwrite: bool = False,
) -> None:
    """Shrink an ensemble to a generator of scenarios.

    Parameters
    ----------
    ensemble
        The folder of a run that kept its members, or a NetCDF file on (member, time, ...).
    out
        The generator file to write.
    variable
        Which one, if there are several.
    form
        modes keeps the correlation over time.
        constrained is Ghosh and Suryawanshi's, and kl is Karhunen-Loève.
    tolerance
        On the relative errors of the covariances and the variance. It chooses the rank.
    rank
        So many modes instead.
    transform
        log, sqrt or an exponent, to keep scenarios positive.
    novelty
        From 0, to redraw the members, to 1, for normal scenarios; chosen by default.
    overwrite
        Replace a file that is already there.
    """
    from bayeskrig.api import compress as api
    from bayeskrig.io.grids.netcdf import write_netcdf

    require_free(out, [ensemble, ensemble / "result.nc"], overwrite)
    with progress_bar("compress"):
        generator = api.compress(
            ensemble,
            variable=variable,
            form=form,
            tolerance=tolerance,
            rank=rank,
            transform=transform,
            novelty=novelty,
        )
    write_netcdf(generator, out, "A generator of scenarios")
    say(f"read {ensemble}: {generator.attrs['source_name']}, on {generator.attrs['source_dims']}")
    facts, size, sizes = generator.attrs, out.stat().st_size, generator.sizes
    modes = f"{sizes['generator_mode']} modes and " if "generator_mode" in sizes else ""
    print(
        f"size: {size / 1e6:.3g} MB, from {facts['source_bytes'] / 1e6:.4g} MB, "
        f"with {modes}{sizes['generator_pattern']} patterns"
    )
    print(
        f"relative error: {facts['spatial_error']:.3f} in spatial covariance, "
        f"{facts['temporal_error']:.3f} in temporal covariance, "
        f"{facts['variance_error']:.3f} in variance"
    )
    print(
        f"error in the chance of exceedance: {facts['exceedance_error']:.3f}, "
        f"at a novelty of {facts['novelty']:g}"
    )
    say(f"wrote {out}")


def sample(
    generator: Path, /, *, members: int, out: Path, seed: int = 0, overwrite: bool = False
) -> None:
    """Draw new scenarios from a generator.

    Parameters
    ----------
    generator
        A file that `bayeskrig compress` wrote.
    members
        How many to draw.
    out
        The NetCDF file to write.
    seed
        The one seed.
    overwrite
        Replace a file that is already there.
    """
    from bayeskrig.api.compress import scenarios
    from bayeskrig.io.output.generators import open_generator, write_scenarios
    from bayeskrig.options.checks import whole_number

    require_free(out, [generator], overwrite)
    data, members = open_generator(generator), whole_number("members", members, 1)
    with progress_bar("sample"):
        write_scenarios(data, members, scenarios(data, members, seed), seed, out)
    say(f"wrote {out}")
