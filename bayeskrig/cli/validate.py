from pathlib import Path

from bayeskrig.cli.reading import Reading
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
    transform: str | None = None,
    reading: Reading | None = None,
) -> None:
    """Hold out whole sites, and print the methods' scores side by side.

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
    transform
        For a table: log, sqrt or a Box-Cox exponent.
    """
    from bayeskrig.api import validate as api
    from bayeskrig.api.configured import plan_from
    from bayeskrig.io.config import read_config

    methods = list(dict.fromkeys(method)) or None
    with progress_bar("validate") as progress:
        if source.suffix.lower() != ".toml":
            scores = api.validate(
                (reading or Reading()).source(source),
                methods=methods,
                folds=folds,
                progress=progress,
                seed=seed or 0,
                transform=transform,
            )
        elif transform is not None or reading not in (None, Reading()):
            raise InputError(
                f"with a config, say how to read the table under [observations] in {source}"
            )
        else:
            plan = plan_from(read_config(source).overridden(seed, jobs, members=members), source)
            scores = api.validate_plan(plan, methods, folds, progress)
    table = scores.drop(columns="count").rename_axis(None)
    table.columns = ["RMSE", "MAE", "CRPS", "90% coverage"]
    print(f"{scores['count'].iloc[0]} readings at held-out sites, predicted as new measurements:\n")
    print(table.to_string(float_format="{:.4g}".format))
