"""From the chosen solutions to an ``Answer`` in the problem's units."""

import numpy as np
from moocore import igd_plus
from scipy.special import ndtri

from mosimopt.core.dominance import best_rows, is_feasible, nondominated
from mosimopt.core.ledger import mostly_fails
from mosimopt.core.search import Answer
from mosimopt.core.types import Array
from mosimopt.models.estimates import Estimates
from mosimopt.models.link import symmetric_error
from mosimopt.optimizers.adaptive.state import State
from mosimopt.statistics.intervals import USUAL_ALPHA

_USUAL_QUANTILE = -ndtri(USUAL_ALPHA)
#: The headroom where nothing is known of the front: its whole range.
_NO_FRONT = 1.0


def answer_from(state: State, points: Estimates) -> Answer | None:
    """Return the front of the usable points, or ``None`` if none is usable.

    Those whose feasibility is in some doubt are marked. Those in much doubt are left out, unless
    that leaves nothing.
    """
    data, outputs, m = state.data, state.outputs, state.n_obj
    rows = data.find(points.U)
    n = data.n_at(rows)
    is_seen_to_work = (n > 0) & ~(data.is_infeasible | mostly_fails(data.n, data.failures))[rows]
    usable = is_seen_to_work | ((rows < 0) & (not state.surrogate.may_fail))
    if not usable.any():
        return None
    X, (low, high) = state.cube.points(points.U), outputs.ranges(state.surrogate.supports)
    mean = np.clip(data.origin + data.unit * points.mean, low, high)
    mean = np.where((points.se == 0) & (n[:, None] > 0), data.latest[rows], mean)
    # A limit at the very end of a range is met by all that are as good as there.
    gaps = state.criterion.gaps(points)
    for j, k in enumerate(outputs.limited):
        is_past = outputs.directions[j] * (mean[:, k] - outputs.limits[j]) > 0
        mean[is_past & (gaps[:, j] <= 0) & (points.se[:, k] > 0), k] = outputs.limits[j]
    unseen = outputs.unseen()
    room = np.abs(mean[:, outputs.limited] - outputs.limits)
    in_doubt = ((room > 0) & (room < unseen[outputs.limited])).any(axis=1)
    se = np.maximum(data.unit * _symmetric_errors(state, points), unseen / _USUAL_QUANTILE)
    (mean, se), tuning = outputs.to_values(X, mean, se), state.tuning.reporting
    in_doubt |= ~_keeps_limits(state, points, tuning.vouching_level)
    is_likely = usable & _keeps_limits(state, points, tuning.least_level) & is_feasible(mean, m)
    keep = np.flatnonzero(is_likely if is_likely.any() else usable)
    keep = keep[best_rows(mean[keep], m)]
    keep = keep[np.argsort(points.mean[keep, 0], kind="stable")]
    ranges = np.array([low[:m], high[:m]])
    return Answer(X, mean, se, n, in_doubt=in_doubt, ranges=ranges, is_modelled=True).take(keep)


def headroom(state: State, solutions: Estimates) -> float:
    """Return the solutions' IGD+ against a hopeful front of the models, scaled by their range."""
    criterion, hope = state.criterion, -state.tuning.reporting.headroom_errors
    pool = state.optimistic | state.cautious | state.archive
    pool = pool[criterion.violation(pool, hope) == 0]
    ranges = np.ptp(criterion.scaled(solutions), axis=0)
    if not (len(pool) and ranges.any()):
        return _NO_FRONT
    ranges[ranges == 0] = 1.0
    own, hoped = criterion.scaled(state.surrogate(solutions.U)), criterion.scaled(pool, hope)
    distance = igd_plus(own / ranges, ref=hoped[nondominated(hoped)] / ranges)
    return float(np.fmin(distance, _NO_FRONT))


def _symmetric_errors(state: State, points: Estimates) -> Array:
    """Return the standard errors, widened under a link for its lopsided intervals."""
    links, error = state.surrogate.links, state.criterion.latent_error(points)
    reach = symmetric_error(links, points.mean, error, _USUAL_QUANTILE)
    is_bent = np.array([not link.is_identity for link in links])
    return np.where(is_bent & (points.se > 0), reach, points.se)


def _keeps_limits(state: State, points: Estimates, level: float) -> Array:
    """Mark the points that keep each limit at a one-sided level of confidence."""
    criterion = state.criterion
    margin = ndtri(level) * criterion.latent_error(points)[:, criterion.limited]
    return np.asarray((criterion.gaps(points, margin) <= 0).all(axis=1))
