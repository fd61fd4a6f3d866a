"""Putting a table's rows in an order that does not depend on the one they came in."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from blackbox.contract import Array


def in_order(rows: Array, keys: Sequence[Array], further: Sequence[Array]) -> tuple[Array, Array]:
    """The rows by their keys, of which the first rules, and then by the `further` ones.

    With them come the positions of those whose `keys` equal the row's before. Such ties are rare,
    so all is sorted once, by a single number, and only they are sorted again.
    """
    number = np.zeros(len(rows), np.int64)
    count = 1
    for key in keys:
        ranks, distinct = pd.factorize(key[rows], sort=True)
        if count * len(distinct) >= 2**63:
            number, renumbered = pd.factorize(number, sort=True)
            count = len(renumbered)
        number = number * len(distinct) + ranks
        count *= len(distinct)
    order = np.argsort(number)
    rows, number = rows[order], number[order]
    tied = np.flatnonzero(number[1:] == number[:-1]) + 1
    alike = np.union1d(tied - 1, tied)
    own = rows[alike]
    rows[alike] = own[np.lexsort([own, *(key[own] for key in further[::-1]), number[alike]])]
    return rows, tied
