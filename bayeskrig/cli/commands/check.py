from pathlib import Path
from typing import Any

from bayeskrig.cli.flags import as_written, with_flags
from bayeskrig.cli.sources import is_config, opened
from bayeskrig.cli.terminal import progress_bar
from bayeskrig.errors import RunError


@with_flags("check")
def check(config: Path, /, **flags: Any) -> None:
    """Say how a table is read. With a config, also try the model before a long run.

    Parameters
    ----------
    config
        A config.toml, or a table.
    """
    from bayeskrig.run.check import check_study

    with opened(config, as_written("check", flags), None) as configured:
        study = configured.study(filtering=is_config(config))
        if study.filtering and not configured.has_model and not study.reader.table.has("time"):
            study = configured.study(filtering=False)
        with progress_bar("check"):
            facts, problems = check_study(study)
    print("\n".join(facts), flush=True)
    if problems:
        raise RunError("the model breaks the contract:\n" + "\n".join(f"- {p}" for p in problems))
