from pathlib import Path
from typing import Any

from bayeskrig.cli.domain import Where
from bayeskrig.cli.flags import as_written, with_flags
from bayeskrig.cli.sources import is_config, opened
from bayeskrig.cli.terminal import progress_bar
from bayeskrig.options.declaration import declared
from bayeskrig.options.scoring import Scoring

_TITLES = {
    "rmse": "RMSE",
    "mae": "MAE",
    "crps": "CRPS",
    "coverage": "90% coverage",
    "median_rmse": "RMSE of transformed medians",
}


@with_flags("validate")
def validate(source: Path, /, *, where: Where | None = None, **flags: Any) -> None:
    """Hold out whole sites or later times, and print the methods' scores side by side.

    Parameters
    ----------
    source
        A config (.toml), or a table.
    """
    from bayeskrig.methods.table import names_for
    from bayeskrig.run.validation.comparison import compare

    written = as_written("validate", flags)
    names = [option.name for option in declared(Scoring) if option.name in written]
    scoring = Scoring(**{name: written.pop(name) for name in names})
    with opened(source, written, (where or Where()).domain()) as configured:
        for_map = scoring.forecasts or bool(
            set(scoring.methods or ()) - {"mean", *names_for("run")}
        )
        filtering = configured.has_model or (is_config(source) and not for_map)
        with progress_bar("validate") as progress:
            scores = compare(configured.study(filtering), scoring, progress)
    table = scores.drop(columns="count").rename_axis(None).rename(columns=_TITLES)
    how = "forecast from earlier ones" if scoring.forecasts else "at held-out sites, predicted"
    print(f"{scores['count'].iloc[0]} readings {how} as new measurements:\n")
    print(table.to_string(float_format="{:.4g}".format))
