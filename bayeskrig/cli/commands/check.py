from pathlib import Path

from bayeskrig.errors import RunError


def check(config: Path, /) -> None:
    """Read everything and try the model, before a long run.

    Parameters
    ----------
    config
        A config.toml.
    """
    from bayeskrig.io.config import using_config
    from bayeskrig.run.check import check_study
    from bayeskrig.study.configured import Configured

    with using_config(config) as settings:
        study = Configured(settings, config, flags={}).study(filtering=True)
        facts, problems = check_study(study)
    print("\n".join(facts), flush=True)
    if problems:
        raise RunError("the model breaks the contract:\n" + "\n".join(f"- {p}" for p in problems))
