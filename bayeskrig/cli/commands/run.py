from pathlib import Path
from typing import TYPE_CHECKING

from bayeskrig.cli.output import CHECKPOINT, Output
from bayeskrig.cli.terminal import progress_bar

if TYPE_CHECKING:
    from bayeskrig.io.config import Config


def run(
    config: Path,
    /,
    *,
    method: str | None = None,
    members: int | None = None,
    smoother: bool = False,
    keep_members: bool = False,
    resume: bool = False,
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
    smoother
        Also revise past maps with later data, in a group of their own.
    keep_members
        Keep the members as trajectories, for `bayeskrig compress`.
    resume
        Go on from what is saved in the output folder, with any newer rows of the table.
    """
    from bayeskrig.io.config import using_config

    output = output or Output()
    with using_config(config) as written:
        settings = written.overridden(
            output.seed,
            output.jobs,
            method=method,
            members=members,
            smoother=smoother or None,
            keep_members=keep_members or None,
            times=list(output.time) or None,
        )
        if output.threshold is not None:
            settings.output = settings.output.model_copy(update={"threshold": output.threshold})
        _run(settings, config, output, resume)


def _run(settings: "Config", config: Path, output: Output, resume: bool) -> None:
    from dataclasses import replace

    from bayeskrig.io.output.checkpoint import Checkpoint
    from bayeskrig.run.build import build_job
    from bayeskrig.run.fingerprint import identity, saved_grid
    from bayeskrig.run.resume import run_saving
    from bayeskrig.study.configured import model_settings, plan_from, resolved

    points, folder = output.points(), output.folder(config)
    grid = saved_grid(Checkpoint(folder / CHECKPOINT)) if resume else None
    plan = replace(plan_from(settings, config, grid), at=points, target=output.target)
    job, fingerprint = build_job(plan), identity(plan, model_settings(settings))
    with output.claim(folder, resume) as checkpoint:
        with progress_bar(plan.method_name) as progress:
            result = run_saving(job, checkpoint, fingerprint, resume, progress)
        result.attrs.update(config=resolved(settings, plan), title=settings.output.title or "")
        output.write(result, points, folder)
