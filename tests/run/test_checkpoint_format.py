"""Checkpoints hold what methods/stored.py says, and older ones are not shut out by new options."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from cases import readings, run

import bayeskrig as bk
from bayeskrig.methods import stored
from bayeskrig.methods.table import filter_names
from bayeskrig.run.fingerprint import differences

RELEASED = Path(__file__).parents[1] / "released/1.0"


def contents(folder):
    """The names in the state, and those in any record, with prefixes cut at their slash."""
    with np.load(folder / "state.npz") as file:
        state = set(file)
    records = set()
    for path in folder.glob("time-*.npz"):
        with np.load(path) as file:
            records |= {"".join(name.partition("/")[:2]) for name in file}
    return state, records


@pytest.mark.parametrize("method", filter_names())
def test_new_and_released_checkpoints_hold_only_what_the_table_lists(method, tmp_path):
    options = {"smoother": True, "keep_members": True} if method == "adaptive" else {}
    run(readings(), method=method, checkpoint=tmp_path, threshold=2, **options)
    now = [*stored.MEMORY[method], *(f"history/0/{name}" for name in stored.ADAPTIVE_HISTORY)]
    formats = {tmp_path: now}
    if (RELEASED / method).exists():
        first = stored.ADAPTIVE_FORMAT_1 if method == "adaptive" else stored.MEMORY[method]
        formats[RELEASED / method / "checkpoint"] = first
    for folder, memory in formats.items():
        state, records = contents(folder)
        assert state <= {*stored.STATE, *(f"memory/{name}" for name in memory)}
        assert records <= set(stored.RECORD)


def test_a_setting_that_a_checkpoint_lacks_has_its_default(tmp_path):
    table = readings()
    run(table.query("time < 2"), method="kriging", checkpoint=tmp_path)
    saved = json.loads((tmp_path / "settings.json").read_text())
    del saved["settings"]["neighbours"]
    (tmp_path / "settings.json").write_text(json.dumps(saved))
    with pytest.raises(bk.InputError, match="neighbours was None, and is now 5"):
        run(table, method="kriging", checkpoint=tmp_path, neighbours=5)
    assert run(table, method="kriging", checkpoint=tmp_path).equals(run(table, method="kriging"))


def test_so_has_a_field_that_is_added_to_a_prior():
    @dataclass
    class Normal:
        mean: float
        exact: bool = False

    saved = {"model.parameters.k": {"Normal": {"mean": 1}}}
    assert not differences(saved, {"model.parameters.k": Normal(1)})
    assert differences(saved, {"model.parameters.k": Normal(1, exact=True)})
    assert differences(saved, {"model.parameters.k": Normal(2)})
    assert differences(saved, {})


@pytest.mark.parametrize(
    ("saved", "same", "other"),
    [
        ({"covariance": "exponential"}, [bk.Exponential()], [bk.Gaussian()]),
        ({"covariance": "matern"}, None, [bk.Matern(1.5)]),
        ({"covariates": "height"}, ("height",), ("height", "depth")),
    ],
)
def test_settings_as_a_program_gave_them_to_the_first_release_still_match(saved, same, other):
    (name,) = saved
    assert not differences(saved, {name: same})
    assert differences(saved, {name: other})
