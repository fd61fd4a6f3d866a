"""Falling back on plain kriging when the simulator does more harm than good.

The one-step evidence cannot tell: at fixed sensors, memory of each site predicts well however
poor the map is between them. So the forecast is judged directly.
"""

import numpy as np

from bayeskrig.kriging.data import Sites
from bayeskrig.kriging.inference.quadrature import log_sum
from bayeskrig.kriging.inference.regression import regress
from bayeskrig.kriging.noise import NoiseShape
from bayeskrig.kriging.solvers.spectrum import Spectrum
from bayeskrig.kriging.solvers.vecchia import partition
from bayeskrig.methods.adaptive.analysis import Analysis

_REACHES = (0.1, 0.3, 1.0, 3.0)
_NUGGETS = np.geomspace(1e-5, 10, 13)
_FEWEST_READINGS = 6


def merit(analysis: Analysis) -> float:
    """The log odds that the forecast's error is easier to krige than the field itself.

    A few readings cannot say, and leave it as it was.
    """
    outlook, readings, frame = analysis.outlook, analysis.readings, analysis.settings.frame
    if len(readings) < _FEWEST_READINGS:
        return float(outlook.memory.merit)
    count, response = len(outlook.response.centre), outlook.response
    best = response.value + response.gradient @ (analysis.coefficients[:count] - response.centre)
    domain, points = outlook.space.domain, readings.sites.points
    forecast = outlook.space.observe(readings.sites)(best)
    columns = np.column_stack([readings.values, readings.errors(forecast[:, None])])
    columns = np.column_stack([np.ones(len(points)), columns - columns.mean(axis=0)])
    logs = []
    for family in dict.fromkeys([frame.families[0], frame.families[-1]]):
        blocks = partition(Sites.at(domain.embed(points)), family, np.inf)
        for reach in _REACHES:
            spectrum = Spectrum(
                blocks, family, reach * frame.extent / family.reach, NoiseShape(columns[:, 0])
            )
            data = spectrum.project(columns)
            fit = regress(
                spectrum.values + _NUGGETS[:, None], spectrum.signs, data[:, :1], data[:, 1:], True
            )
            misfit = (len(points) - 1) * np.log(fit.squares + 1e-300)
            logs.append(-((fit.log_data + fit.log_drift)[:, None] + misfit) / 2)
    field, error = log_sum(np.vstack(logs).T)
    return float(error - field)
