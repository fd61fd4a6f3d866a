import time

import numpy as np
import pytest
from cases import wait_for

from bayeskrig import progress
from bayeskrig.cli import terminal


@pytest.fixture
def clock(monkeypatch):
    now = [time.monotonic()]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    return now


def test_the_time_left_goes_by_the_pace_of_the_parts_alone(clock):
    with progress.stage("map") as whole:
        clock[0] += 500  # reading and fitting
        assert terminal.status([whole]) == "map, 8 min so far"
        whole.reach(1, 11)
        clock[0] += 6
        whole.reach(3, 11)
        assert terminal.status([whole]) == "map 3/11, about 24 s left"
        clock[0] += 60  # on one part
        assert terminal.status([whole]) == "map 3/11, 9 min so far"


def test_an_inner_stage_speaks_until_the_outer_one_knows(clock):
    with progress.stage("map"):
        for number in progress.counted("tiles", range(4)):
            clock[0] += 10
            if number == 2:
                assert terminal.status(progress.under_way()) == "map: tiles 2/4, about 10 s left"
    assert not progress.under_way()


def test_a_long_step_is_not_a_silent_one(monkeypatch, capsys):
    monkeypatch.setattr(terminal, "FIRST_LINE", 0.01)
    with terminal.progress_bar("map"), progress.stage("drawing the report"):
        wait_for(lambda: "map: drawing the report, 1 s so far" in capsys.readouterr().err, 10)


def test_a_count_may_be_a_numpy_integer():
    whole = progress.Stage("validate")
    whole.reach(np.int64(0), np.int64(4))
    assert terminal.status([whole]).startswith("validate 0/4")
