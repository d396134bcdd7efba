"""How well linear predictors put the events above the other rows."""

import numpy as np

from ssnfit.solver.base.arrays import Floats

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
