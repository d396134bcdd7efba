"""How well linear predictors put the events above the other rows."""

import numpy as np

from ssnfit.solver.base.arrays import Floats, Integers

_BLOCK_ENTRIES = 2**15  # that are sorted in one call, and stay in the cache


def pairs_in_order(eta: Floats, events: Floats, others: Floats) -> Floats:
    """For each column, the weight of the pairs in which the event has the larger η.

    `events` and `others` are each row's weight as either. A tie counts half.
    """
    width, found = max(_BLOCK_ENTRIES // len(eta), 1), np.empty(eta.shape[1])
    for first in range(0, eta.shape[1], width):
        block = np.ascontiguousarray(eta[:, first : first + width].T)
        order = block.argsort(axis=1)
        block.sort(axis=1)
        below = np.zeros((len(block), len(eta) + 1))
        np.cumsum(others[order], axis=1, out=below[:, 1:])
        before, through = below[:, :-1], below[:, 1:]
        if (is_tied := block[:, 1:] == block[:, :-1]).any():  # a run shares its ends' sums
            before, through = before.copy(), through.copy()
            before[:, 1:][is_tied], through[:, :-1][is_tied] = 0.0, np.inf
            before = np.maximum.accumulate(before, axis=1)
            through = np.minimum.accumulate(through[:, ::-1], axis=1)[:, ::-1]
        found[first : first + width] = 0.5 * np.vecdot(events[order], before + through)
    return found


def concordant_pairs(
    risk: Floats, time: Floats, is_event: np.ndarray, weights: Floats, strata: Integers
) -> tuple[float, float]:
    """The weight of the pairs in which more risk fails first, and of all whose order is known.

    Pairs are within a stratum. A row that is censored at the time of an event outlived it. Equal
    risks count a half.
    """
    moment = 2 * np.unique(time, return_inverse=True)[1] + (is_event == 0)
    rank, span, bits = (
        np.unique(risk, return_inverse=True)[1],
        len(risk),
        int(moment.max()).bit_length(),
    )
    moment += strata << bits
    agreeing = pairs = 0.0
    # Two moments first differ in one bit, so each pair is counted once, by a sort for that bit.
    for bit in range(bits):
        is_later, group = (moment >> bit) % 2 == 1, (moment >> bit + 1) * span
        keys = (group + rank)[is_later]
        order = np.argsort(keys)
        keys, below = keys[order], np.append(0.0, np.cumsum(weights[is_later][order]))
        early = ~is_later & (is_event == 1)
        first, own = group[early], (group + rank)[early]
        start, lower, equal, stop = (
            below[np.searchsorted(keys, key)] for key in (first, own, own + 1, first + span)
        )
        agreeing += float(weights[early] @ ((lower + equal) / 2 - start))
        pairs += float(weights[early] @ (stop - start))
    return agreeing, pairs
