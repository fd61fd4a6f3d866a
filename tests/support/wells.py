"""Six wells, as the tests of file readers write them in many ways."""

import numpy as np
import pandas as pd

import bayeskrig as bk
from bayeskrig.options.study import Options
from bayeskrig.study.study import Study

WELLS = pd.DataFrame(
    {
        "site": ["Ash", "Beech", "Cedar", "Elm", "Fir", "Hazel"],
        "x": [100, 180, 100, 180, 140, 240],
        "y": [50, 50, 120, 120, 85, 70],
        "value": [11.0, 13, 15, 17, 14, 20],
    }
)
LONGITUDES = [10.0, 10.4, 10.0, 10.4, 10.2, 10.7]
LATITUDES = [60.0, 60.0, 60.3, 60.3, 60.15, 60.1]


def survey_of(table, **options):
    """As every command reads it."""
    return Study.of(bk.Source(table, **options), Options()).survey


def as_frame(survey):
    """The readings in the table's order."""
    frame = pd.DataFrame(survey.readings.sites.points, columns=list(survey.axes))
    frame = frame.assign(
        time=survey.times,
        site=survey.names,
        value=survey.readings.values,
        below=survey.readings.below,
    )
    return frame.iloc[np.argsort(survey.order)].reset_index(drop=True)


def twice(table, **columns):
    """With a second set of rows, 40 higher. Each column is given its value in the two sets."""
    halves = [table, table.assign(value=table.value + 40)]
    return pd.concat(
        [
            half.assign(**{name: own[k] for name, own in columns.items()})
            for k, half in enumerate(halves)
        ],
        ignore_index=True,
    )
