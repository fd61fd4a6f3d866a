from pathlib import Path

from bayeskrig.cli.output import Output
from bayeskrig.cli.terminal import progress_bar


def run(
    config: Path,
    /,
    *,
    method: str | None = None,
    members: int | None = None,
    smooth: bool = False,
    output: Output | None = None,
) -> None:
    """Run the filter that a config file describes.

    Parameters
    ----------
    config
        A config.toml, such as the one that `bayeskrig init` writes.
    method
        adaptive (the default), faye, kriging (no model) or model (no data).
    members
        Black-box runs in a batch.
    smooth
        Also revise past maps with later data, in a group of their own.
    """
    from dataclasses import replace

    from bayeskrig.api.configured import plan_from, resolved
    from bayeskrig.io.config import read_config

    output = output or Output()
    settings = read_config(config).overridden(
        seed=output.seed, method=method, members=members, smoother=smooth or None
    )
    points = output.points()
    plan = replace(plan_from(settings, config), at=points, target=output.target)
    job = plan.job()
    folder = output.folder(config)
    with progress_bar(plan.method_name) as progress:
        result = job.run(progress)
    result.attrs["config"] = resolved(settings, plan)
    output.write(result, points, folder)
