from pathlib import Path
from typing import Any

from bayeskrig.cli.domain import Where
from bayeskrig.cli.flags import as_written, with_flags
from bayeskrig.cli.formats import require_formats
from bayeskrig.cli.output import CHECKPOINT, Output
from bayeskrig.cli.terminal import progress_bar, say


@with_flags("run")
def run(
    config: Path,
    /,
    *,
    resume: bool = False,
    output: Output | None = None,
    where: Where | None = None,
    **flags: Any,
) -> None:
    """Run the filter that a config file describes. A flag takes the place of its key.

    Parameters
    ----------
    config
        A config.toml, such as the one that `bayeskrig init` writes.
    resume
        Go on from what is saved in the output folder, with any newer rows of the table.
    """
    from bayeskrig.io.config import using_config
    from bayeskrig.io.output.checkpoint import Checkpoint
    from bayeskrig.run.build import build_job
    from bayeskrig.run.fingerprint import fingerprint_of, saved_grid
    from bayeskrig.run.resume import run_saving
    from bayeskrig.run.worth import worth_in_words
    from bayeskrig.study.configured import Configured

    output = output or Output()
    with using_config(config) as settings:
        configured = Configured(
            settings, config, as_written("run", flags), (where or Where()).domain()
        )
        folder = output.folder(config, configured.written.get("at"))
        grid = saved_grid(Checkpoint(folder / CHECKPOINT)) if resume else None
        study = configured.study(filtering=True, saved_grid=grid)
        job = build_job(study, on_disk=True)
        require_formats(output.format, job)
        backdrop = output.backdrop(job.survey)
        fingerprint = fingerprint_of(study, configured.model_settings)
        with (
            output.claim(folder, resume) as checkpoint,
            progress_bar(study.method.name) as progress,
        ):
            result = run_saving(job, checkpoint, fingerprint, resume, progress)
            result.attrs["config"] = configured.resolved(study)
            result.attrs["title"] = study.options.title or ""
            if "worth" in result.children:
                say(worth_in_words(result.children["worth"], "transform" in result.attrs))
            output.write(result, study.options.at, folder, backdrop)
