from contextlib import nullcontext
from pathlib import Path

from bayeskrig.cli.domain import Where
from bayeskrig.cli.kriging import Kriging
from bayeskrig.cli.reading import Reading, by_flags
from bayeskrig.cli.terminal import progress_bar
from bayeskrig.errors import InputError


def validate(
    source: Path,
    /,
    *,
    method: tuple[str, ...] = (),
    folds: int = 5,
    members: int | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    ahead: int | None = None,
    since: str | None = None,
    where: Where | None = None,
    kriging: Kriging | None = None,
    reading: Reading | None = None,
) -> None:
    """Hold out whole sites or later times, and print the methods' scores side by side.

    Parameters
    ----------
    source
        A config (.toml), or a table.
    method
        A method to score; repeat the flag for several. By default, all that apply.
    folds
        Into how many groups the sites are split. Each method runs once for each.
    members
        Black-box runs in a batch.
    seed
        Chooses the groups, and seeds the methods.
    jobs
        How many black-box runs to make at once.
    ahead
        For a table: score forecasts of so many intervals, in place of held-out sites.
    since
        The first time to forecast. Parameters are fitted to the times before it.
    """
    from bayeskrig.api import validate as api
    from bayeskrig.io.config import using_config
    from bayeskrig.study.configured import plan_from

    methods = list(dict.fromkeys(method)) or None
    configured = source.suffix.lower() == ".toml"
    with progress_bar("validate") as progress, nullcontext() if configured else by_flags():
        if not configured:
            scores = api.validate(
                (reading or Reading()).source(source),
                domain=(where or Where()).domain(),
                methods=methods,
                folds=folds,
                progress=progress,
                seed=seed or 0,
                ahead=ahead,
                since=since,
                **(kriging or Kriging()).options(),
            )
        elif (ahead, since, where or Where()) != (None, None, Where()):
            raise InputError("--ahead, --since, --grid and --mesh are for a table, not a config")
        elif kriging not in (None, Kriging()) or reading not in (None, Reading()):
            raise InputError(
                "with a config, say how to read the table under [observations], and how to krige "
                f"under [kriging], in {source}"
            )
        else:
            with using_config(source) as settings:
                plan = plan_from(settings.overridden(seed, jobs, members=members), source)
                scores = api.validate_plan(plan, methods, folds, progress)
    table = scores.drop(columns="count").rename_axis(None)
    titles = ["RMSE", "MAE", "CRPS", "90% coverage", "RMSE of transformed medians"]
    table.columns = titles[: len(table.columns)]
    held = (
        "at held-out sites, predicted"
        if (ahead, since) == (None, None)
        else "forecast from earlier ones"
    )
    print(f"{scores['count'].iloc[0]} readings {held} as new measurements:\n")
    print(table.to_string(float_format="{:.4g}".format))
