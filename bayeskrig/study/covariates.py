"""A study's covariates, with the files that hold them."""

from collections.abc import Callable, Sequence
from pathlib import Path

from bayeskrig.errors import InputError
from bayeskrig.io.grids.archive import Fields, open_fields
from bayeskrig.io.tables.columns import listing
from bayeskrig.io.tables.covariates import Covariates, covariate_file
from bayeskrig.io.tables.observations import Survey
from blackbox.models.precomputed import Precomputed


def covariates_of(
    entries: Sequence[str], model: Precomputed | None, uses_model: bool, bare: Callable[[], Survey]
) -> Covariates:
    """A precomputed model's output comes first, and its file may hold the others too.

    `bare` reads the table with no covariates.
    """
    names = [model.column] if model is not None and uses_model else []
    files = {}
    for entry in dict.fromkeys(entries):
        name, path = covariate_file(entry)
        if path is not None and bare().table.has(entry):
            name = entry
        elif path is not None:
            files[name] = _own_file(name, path, bare())
        names.append(name)
    archive = None
    if model is not None and model.path is not None:
        archive = open_fields(model.path, bare().axes, bare().geography, model.column)
        archive.require(model.column)
        archive.give_in(model.column, bare().unit)
    return Covariates(names, archive, files)


def _own_file(name: str, path: Path, survey: Survey) -> Fields:
    file = open_fields(path, survey.axes, survey.geography, name)
    if not file.has(name):
        raise InputError(
            f"{path} holds {listing(file.units, 20)}. Write the covariate as VARIABLE={path}."
        )
    return file
