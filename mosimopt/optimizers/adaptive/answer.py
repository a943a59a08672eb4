"""Choosing the solutions, and reporting them in the problem's units."""

import numpy as np
from moocore import igd_plus
from numpy.random import Generator
from scipy.special import ndtri

from mosimopt.core.dominance import best_rows, nondominated
from mosimopt.core.search import Answer
from mosimopt.models.geometry import cover
from mosimopt.optimizers.adaptive import tuning
from mosimopt.optimizers.adaptive.evolution import breed
from mosimopt.optimizers.adaptive.state import State
from mosimopt.optimizers.adaptive.surrogate import Estimates
from mosimopt.statistics.intervals import USUAL_ALPHA

#: A solution's feasibility is in doubt within this many standard errors of a limit.
DOUBT = -ndtri(2 * USUAL_ALPHA)


def polished(state: State, n: int, rng: Generator) -> Estimates:
    """Return a population that is dense enough for ``n`` solutions, evolved on the models."""
    criterion, dense = (
        state.criterion,
        np.clip(tuning.DENSITY * n, 2 * tuning.POPULATION, tuning.N_DENSE),
    )
    pool = state.cautious | state.observed[: dense // 3]
    for size in np.geomspace(tuning.POPULATION, dense / 2, tuning.N_POLISHING):
        pool = criterion.best(pool, int(size), tuning.CAUTION)
        pool |= breed(criterion, pool, rng)
    return pool


def clear_of_failures(state: State, pool: Estimates) -> Estimates:
    """Drop the untried points that evolution has pressed against a region of failures.

    Their safety rests on where the model puts a sharp edge, which it knows least well.
    """
    if not state.surrogate.may_fail:
        return pool
    is_clear = state.criterion.safe_gaps(pool, tuning.CAUTION)[:, -1] < -1
    return pool[is_clear | (state.outputs.data.find(pool.U) >= 0)]


def is_refuted(state: State) -> bool:
    """Whether the latest calls were clearly worse in some objective than the models predicted."""
    criterion, models = state.criterion, state.surrogate.mean_models
    slopes = np.median(state.surrogate.slopes(state.cautious), axis=0)
    misses = (
        models[k].bias * slopes[k] / criterion.scale[k] for k in models if k < criterion.n_obj
    )
    return max(misses, default=0) > tuning.REFUTING_MISS


def cover_front(state: State, pool: Estimates, n: int) -> Estimates:
    """Return up to ``n`` points that cover the pool's front, with its ends if there is room."""
    criterion = state.criterion
    front = criterion.leaders(pool)
    F = criterion.scaled(front.latent + tuning.CAUTION * front.se)
    ends = np.unique(criterion.ends(front))
    return front[cover(F, n, ends if len(ends) <= n else ())]


def answer_from(state: State, points: Estimates) -> Answer:
    """Return the points' front. Those whose feasibility is in some doubt are marked."""
    criterion, surrogate, outputs = state.criterion, state.surrogate, state.surrogate.outputs
    data, m, columns = outputs.data, outputs.n_obj, slice(surrogate.n_outputs)
    X, n, (low, high) = outputs.cube.points(points.U), data.n_at(points.U), outputs.ranges()
    se = np.zeros((len(points), surrogate.n_outputs))
    for k in outputs.simulated:
        latent, variance = points.latent[:, k], points.se[:, k] ** 2
        se[:, k] = data.unit[k] * surrogate.models[k].standard_error(latent, variance)
    mean = np.clip(data.origin + data.unit * surrogate.means(points.latent)[:, columns], low, high)
    is_exact, rows = np.zeros(mean.shape, dtype=bool), data.find(points.U)
    for k, model in surrogate.mean_models.items():
        if k < surrogate.n_outputs and not model.task.is_noisy:
            last, calls = np.full(len(data.U) + 1, np.nan), data.having(k)
            last[data.calls["design"][calls]] = data.calls["values"][calls, k]
            is_exact[:, k] = is_known = ~np.isnan(last[rows])
            mean[is_known, k], se[is_known, k] = last[rows[is_known]], 0
    # A limit at the very end of a range is met by all that are as good as there.
    gaps = criterion.gaps(points.latent)
    for j, k in enumerate(outputs.limited):
        is_past = outputs.directions[j] * (mean[:, k] - outputs.limits[j]) > 0
        mean[is_past & (gaps[:, j] <= 0) & ~is_exact[:, k], k] = outputs.limits[j]
    unseen = outputs.unseen_events()
    room = np.abs(mean[:, outputs.limited] - outputs.limits)
    in_doubt = ((room > 0) & (room < unseen[outputs.limited])).any(axis=1)
    at_risk = gaps > -DOUBT * criterion.limit_errors(points)
    in_doubt |= (at_risk[:, : len(outputs.limited)] & (se[:, outputs.limited] > 0)).any(axis=1)
    mean, se = outputs.to_values(X, mean, np.maximum(se, unseen / -ndtri(USUAL_ALPHA)))
    keep = best_rows(mean, m)
    keep = keep[np.argsort(mean[keep, 0], kind="stable")]
    ranges = np.array([low[:m], high[:m]])
    return Answer(X, mean, se, n, in_doubt=in_doubt, ranges=ranges, is_modelled=True).take(keep)


def headroom(state: State, points: Estimates) -> float:
    """Return the points' IGD+ against an optimistic front of the models, in its own range."""
    criterion, pool = state.criterion, state.optimistic | state.cautious
    pool = pool[criterion.violation(pool, -2) == 0]
    own, hoped = criterion.scaled(points.latent), criterion.scaled(pool.latent - 2 * pool.se)
    ranges = np.ptp(own, axis=0)
    if not (len(pool) and ranges.any()):
        return 1.0
    ranges[ranges == 0] = 1.0
    return float(np.fmin(igd_plus(own / ranges, ref=hoped[nondominated(hoped)] / ranges), 1))
