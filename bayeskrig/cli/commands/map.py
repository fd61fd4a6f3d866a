import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from bayeskrig.cli.domain import Where
from bayeskrig.cli.flags import as_written, with_flags
from bayeskrig.cli.output import Output
from bayeskrig.cli.sources import opened
from bayeskrig.cli.terminal import progress_bar
from bayeskrig.options.catalogue import options_of


@with_flags("map")
def map_table(
    table: Path, /, *, output: Output | None = None, where: Where | None = None, **flags: Any
) -> None:
    """Interpolate a table, with no model.

    Parameters
    ----------
    table
        Columns x, y and value, and perhaps time, z and site. Or a config (.toml) that names one.
    """
    from bayeskrig.run.build import build_job
    from bayeskrig.run.result import run_job

    output = output or Output()
    where = where or Where()
    with opened(table, as_written("map", flags), where.domain()) as configured:
        folder = output.folder(table, configured.written.get("at"))
        with output.claim(folder) as checkpoint:
            study = configured.study(filtering=False)
            with progress_bar(study.options.method or "map") as progress:
                result = run_job(build_job(study), progress)
            settings = {"table": str(table), **asdict(where)}
            settings |= {option.name: option.default for option in options_of("map")}
            settings |= {**configured.written, "method": study.method.name}
            result.attrs["config"] = json.dumps(settings, default=str)
            if study.options.title:
                result.attrs["title"] = study.options.title
            checkpoint.clear()
            output.write(result, study.options.at, folder)
