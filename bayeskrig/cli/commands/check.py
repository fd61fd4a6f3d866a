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
    from bayeskrig.run.check import check_plan
    from bayeskrig.study.configured import plan_from

    with using_config(config) as settings:
        facts, problems = check_plan(plan_from(settings, config))
    print("\n".join(facts), flush=True)
    if problems:
        raise RunError("the model breaks the contract:\n" + "\n".join(f"- {p}" for p in problems))
