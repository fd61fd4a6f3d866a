"""What a posterior says of its parameters, as datasets."""

import numpy as np
import xarray as xr

from bayeskrig.kriging.diagnostics.variogram import Variogram
from bayeskrig.kriging.prediction.draws import parameter_draws
from bayeskrig.kriging.prediction.posterior import Posterior
from bayeskrig.study.covariances import name_of

_SAMPLES = 1000


def samples_of(posterior: Posterior) -> xr.Dataset:
    draws, chains = parameter_draws(posterior, np.random.default_rng(0), _SAMPLES), posterior.chains
    data = xr.Dataset({name: (("chain", "draw"), values) for name, values in draws.items()})
    for name in chains.ess if chains else ():
        assert chains
        data[name].attrs.update(ess=chains.ess[name], r_hat=chains.r_hat[name])
    return data.assign_coords({name: np.arange(size) for name, size in data.sizes.items()})


def parameters_of(posterior: Posterior, samples: xr.Dataset) -> xr.Dataset:
    found = {name: (value, 0.0) for name, value in posterior.found.items()}
    for name, values in (("range", posterior.ranges), ("nugget", posterior.nuggets)):
        mean = posterior.weights @ values
        found[name] = mean, posterior.weights @ (values - mean) ** 2
    found["variance"] = posterior.variance_moments()
    noise = np.sqrt(posterior.variance_moments(posterior.nuggets)[0])
    found["noise"] = noise, float(samples["noise"].var())
    extras: dict[str, object] = {}
    if posterior.landscape is not None and posterior.peak is not None:
        best = {} if posterior.chains else posterior.landscape.cell(posterior.peak.centre).found
        for name in map(str, samples):
            middle = float(samples[name].mean()) if posterior.chains else best.get(name)
            found[name] = found[name][0] if middle is None else middle, float(samples[name].var())
    if posterior.chains:
        extras = {
            "ess": ("parameter", list(posterior.chains.ess.values())),
            "r_hat": ("parameter", list(posterior.chains.r_hat.values())),
            "parameter": list(posterior.chains.ess),
        }
    drift, covariance = posterior.drift_moments()
    return xr.Dataset(
        {name: mean for name, (mean, _) in found.items()}
        | {f"{name}_sd": np.sqrt(variance) for name, (_, variance) in found.items()}
        | {"drift": ("term", drift), "drift_covariance": (("term", "other_term"), covariance)}
        | extras
    ).merge(choices_of(posterior))


def choices_of(posterior: Posterior) -> xr.Dataset:
    """The weight of each covariance in the maps; and if one was chosen, the evidence for each."""
    if posterior.rivals:
        logs, names = (
            np.array(list(posterior.rivals.values())),
            list(map(name_of, posterior.rivals)),
        )
        if len(set(names)) < len(names):
            names = list(map(repr, posterior.rivals))
        columns = {"weight": 1.0 * (np.arange(len(logs)) == logs.argmax()), "log_evidence": logs}
        return xr.Dataset({n: ("covariance", v) for n, v in columns.items()}, {"covariance": names})
    shares: dict[str, float] = {}
    for part in posterior.slices:
        name = repr(posterior.landscape.covariance if posterior.landscape else part.covariance)
        shares[name] = shares.get(name, 0) + part.weights.sum()
    return xr.Dataset(
        {"weight": ("covariance", list(shares.values()))}, {"covariance": list(shares)}
    )


def variogram_data(found: Variogram) -> xr.Dataset:
    columns = {name: ("bin", values) for name, values in found.columns.items()}
    return xr.Dataset(columns).set_coords("distance")
