"""Predicting each site's readings from the other sites in their blocks."""

from dataclasses import dataclass

import numpy as np

from bayeskrig.kriging.shared.likelihood import Evaluation, Likelihood, inverted, trust
from blackbox.contract import Array


@dataclass(frozen=True)
class HeldOut:
    """For each of the `rows`, a Student t on the transformed scale, made without its site.

    `square` is the squared scale of the field there, and `noise` what a reading adds to it.
    """

    rows: Array
    centre: Array
    square: Array
    noise: Array
    df: Array


def predict_sites(likelihood: Likelihood, at: Evaluation, sites: Array) -> HeldOut:
    """In closed form (Dubrule, 1983). The drift too is estimated without the site."""
    df = at.parameters.df
    terms = likelihood.x.shape[1]
    pieces = []
    total = np.zeros((terms + 1, terms + 1))
    for part in at.solved:
        batch = part.batch
        site = np.where(batch.real, sites[batch.rows], -1)
        same = site[:, :, None] == site[:, None, :]
        within = inverted(part.inverse * same)[0]
        errors = within @ part.weighted
        squares = part.products @ at.combination @ at.combination
        weights = trust(squares, part.counts, df)
        total += np.tensordot(weights, part.products, 1)
        own = (errors @ at.combination) * (part.weighted @ at.combination)
        others = part.counts[:, None] - same.sum(axis=2)
        scale = np.ones(site.shape)
        if np.isfinite(df):
            scale = (df + squares[:, None] - (same @ own[..., None])[..., 0]) / (df + others)
        columns = [batch.rows, errors, weights[:, None, None] * part.weighted]
        columns += [np.einsum("...ii->...i", within), scale, df + others]
        pieces.append([column[batch.real] for column in columns])
    rows, errors, weighted, variance, scale, dfs = map(np.concatenate, zip(*pieces, strict=True))
    site = np.unique(sites[rows], return_inverse=True)[1]
    without = np.tile(total, (site.max() + 1, 1, 1))
    np.subtract.at(without, site, errors[:, :, None] * weighted[:, None, :])
    doubt = np.linalg.inv(without[:, :-1, :-1] + likelihood.prior_precision)
    drifts = (doubt @ without[:, :-1, -1:])[site, :, 0]
    u = errors[:, :-1]
    centre = likelihood.values[rows] - errors[:, -1] + (u * drifts).sum(axis=1)
    noise = likelihood.noise(at.parameters)[rows]
    square = variance - likelihood.stood_in[rows] - noise * likelihood.factors[rows]
    square = scale * np.maximum(square, 0) + np.einsum("ni,nij,nj->n", u, doubt[site], u)
    order = np.argsort(rows)
    unit = likelihood.unit
    found = (
        rows,
        likelihood.level + unit * centre,
        unit**2 * square,
        unit**2 * scale * noise,
        dfs,
    )
    return HeldOut(*(own[order] for own in found))
