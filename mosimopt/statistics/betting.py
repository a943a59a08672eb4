"""A confidence bound that holds for any distribution below a known ceiling, at all times.

To test that the mean of ``Y <= b`` is at least ``m``, bet a fraction ``f`` of the wealth on each
call being lower. The wealth ``W = prod(1 + f (m - Y) / (b - m))`` is then a non-negative
supermartingale, and so is its average over several ``f``. It ever reaches ``1 / alpha`` with a
chance of at most ``alpha`` (Ville 1939; Waudby-Smith and Ramdas 2024). The bound is the least ``m``
at which it has.

The third derivative of ``log(1 + f u)`` is positive. So of all samples with a given mean, variance
and greatest value, the wealth is least for that with two values, one of them the greatest (as in
Bennett 1962). That least wealth is used, which keeps the bound valid and needs only those figures.
"""

import numpy as np
from scipy.optimize import brentq
from scipy.special import xlog1py

from mosimopt.core.types import Array

#: Bold bets suit a range that is wide for the noise, and timid ones a mean near an end of it.
_FRACTIONS = np.array([1.0, 0.8, 0.5, 0.25, 0.1, 0.04, 0.015, 0.005, 0.0015])
_WEIGHTS = np.array([0.22, 0.2, 0.16, 0.14, 0.1, 0.07, 0.05, 0.04, 0.02])
#: The bound is found by halving, on the logarithm of its share of the room below the ceiling.
_N_HALVINGS, _LEAST_LOG_SHARE = 20, -25.0


def calls_to_win(rate: float, alpha: float) -> int:
    """Return the fewest calls that can prove an event to be rarer than ``rate``: none has it."""
    if rate >= 1:
        return 1
    growth = np.log1p(_FRACTIONS * rate / (1 - rate))
    most = -np.log(alpha * _WEIGHTS[0]) / growth[0]
    return int(np.ceil(brentq(lambda n: np.exp(n * growth) @ _WEIGHTS * alpha - 1, 0, most + 1)))


def betting_margin(n: Array, variance: Array, reached: Array, room: Array, alpha: Array) -> Array:
    """Return how far the true mean may lie above that of ``n`` values with this (biased) variance.

    The greatest value lies ``reached`` above their mean, and the ceiling ``room``.
    """
    room = np.maximum(room, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        # In shares of the room, the two values lie at +top and -bottom.
        top = np.clip(np.nan_to_num(reached / room), 0, 1)
        bottom = np.nan_to_num(variance / room**2 / top, posinf=0)
        n_top = n * np.nan_to_num(bottom / (top + bottom))
    values, counts = np.array([top, -bottom])[..., None], np.array([n_top, n - n_top])[..., None]
    low, high = np.full(n.shape, _LEAST_LOG_SHARE), np.zeros(n.shape)
    with np.errstate(over="ignore", divide="ignore"):
        for _ in range(_N_HALVINGS):
            middle = (low + high) / 2
            m = np.exp(middle)[..., None]
            log_wealth = xlog1py(counts, _FRACTIONS * (m - values) / (1 - m)).sum(axis=0)
            has_won = np.exp(log_wealth) @ _WEIGHTS * alpha >= 1
            low, high = np.where(has_won, low, middle), np.where(has_won, middle, high)
    return room * np.exp(high)
