from pathlib import Path

from bayeskrig.cli.terminal import progress_bar, say
from bayeskrig.errors import InputError


def export(
    config: Path, /, *, out: Path, results: Path | None = None, realisations: int = 0
) -> None:
    """Write a MODFLOW model back with the parameters that `run` has fitted.

    Parameters
    ----------
    config
        The config of that run.
    out
        The folder to write the new simulations in.
    results
        The output folder of that run. By default it is `results`, beside the config.
    realisations
        Also write so many simulations that are drawn from the posterior.
    """
    from bayeskrig.io.config import using_config
    from bayeskrig.io.output.results import open_result
    from bayeskrig.study.configured import Configured
    from blackbox.models.modflow.model import Modflow6

    result = open_result(results or config.parent / "results")
    with using_config(config) as settings:
        study = Configured(settings, config, {}).study(filtering=True)
    if not isinstance(study.model, Modflow6):
        raise InputError(f"export is for the model modflow6, which {config} does not name")
    with progress_bar("export"):
        paths = study.model.export(
            result,
            out,
            realisations=realisations,
            parameters=study.options.parameters,
            seed=study.options.seed,
        )
    say(
        f"wrote {paths[0]}"
        + (f", and {realisations} realisation(s) beside it" if realisations else "")
    )
