import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from bayeskrig.cli.domain import Where
from bayeskrig.cli.flags import as_written, with_flags
from bayeskrig.cli.formats import require_formats
from bayeskrig.cli.output import Output
from bayeskrig.cli.sources import opened
from bayeskrig.cli.terminal import progress_bar
from bayeskrig.options.catalogue import options_of


@with_flags("map")
def map_table(
    table: Path,
    /,
    *,
    resume: bool = False,
    output: Output | None = None,
    where: Where | None = None,
    **flags: Any,
) -> None:
    """Interpolate a table, with no model.

    Parameters
    ----------
    table
        Columns x, y and value, and perhaps time, z and site. Or a config (.toml) that names one.
    resume
        Go on from what is saved in the output folder, after the same command was cut short.
    """
    from bayeskrig.execution.team import at_work
    from bayeskrig.run.build import build_job
    from bayeskrig.run.fingerprint import fingerprint_of_map
    from bayeskrig.run.resume import run_saving
    from bayeskrig.run.validation.glance import with_held_out
    from bayeskrig.study.auto.settle import settled

    output = output or Output()
    where = where or Where()
    with opened(table, as_written("map", flags), where.domain()) as configured:
        folder = output.folder(table, configured.written.get("at"))
        study = configured.study(filtering=False)
        with (
            output.claim(folder, resume) as checkpoint,
            progress_bar(study.options.method or "map") as progress,
            at_work(study.options.execution),
        ):
            study = settled(study)
            job = build_job(study, on_disk=True)
            require_formats(output.format, job)
            backdrop = output.backdrop(job.survey)
            result = run_saving(job, checkpoint, fingerprint_of_map(study), resume, progress)
            if not output.no_report:
                result = with_held_out(result, study)
            settings = {"table": str(table), **asdict(where)}
            settings |= {option.name: option.default for option in options_of("map")}
            settings |= {**configured.written, "method": study.method.name}
            result.attrs["config"] = json.dumps(settings, default=str)
            if study.options.title:
                result.attrs["title"] = study.options.title
            output.write(result, study.options.at, folder, backdrop)
            checkpoint.clear()
