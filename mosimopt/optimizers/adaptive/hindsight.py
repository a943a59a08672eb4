"""What the search's models make of calls that any optimizer has made."""

from dataclasses import replace

import numpy as np

from mosimopt.core.calls import Prior
from mosimopt.core.ledger import Ledger
from mosimopt.core.schema import Schema
from mosimopt.core.search import Answer, Context
from mosimopt.core.types import Array
from mosimopt.driver.abilities import RECOMMENDED
from mosimopt.models.estimates import point_keys
from mosimopt.optimizers.adaptive.answer import answer_from
from mosimopt.optimizers.adaptive.diagnosis import caveats
from mosimopt.optimizers.adaptive.search import AdaptiveSearch, one_thread
from mosimopt.optimizers.adaptive.solutions import best_cover, unconfirmed
from mosimopt.optimizers.adaptive.state import State, update
from mosimopt.optimizers.adaptive.tuning import Tuning

#: With so many calls at most designs, their own means serve as well as a model's.
_ENOUGH_CALLS = 5
#: Fewer designs than this teach a model too little.
_LEAST_FOR_MODEL = 20
#: Without replications, the noise and the models are learned from each other in so many rounds.
_N_ROUNDS = 3


def needs_model(n: Array) -> bool:
    """Whether a model can say more than the means of designs with so many calls."""
    return bool(np.count_nonzero(n) >= _LEAST_FOR_MODEL and np.median(n[n > 0]) < _ENOUGH_CALLS)


def modelled_outputs(
    schema: Schema, prior: Prior, X: Array, controls_noise: bool
) -> tuple[Array, Array, Array] | None:
    """Return the outputs at ``X`` in the user's signs, their errors, and the noise of one call.

    The last two are deviations. ``None`` means that the problem or the calls allow no model.
    """
    state = _state(schema, prior, controls_noise)
    return None if state is None else _outputs(state, schema, X)


def best_observed(schema: Schema, prior: Prior, n: int) -> tuple[Answer, Answer] | None:
    """Return up to ``n`` simulated designs that cover the front, and all with their estimates."""
    if (state := _state(schema, prior, controls_noise=True)) is None:
        return None
    with one_thread():
        answer = answer_from(state, unconfirmed(state, best_cover(state, state.archive, n)))
    if answer is None:
        return None
    X, counts = np.unique(prior.X, axis=0, return_counts=True)
    mean, se, _ = _outputs(state, schema, X)
    as_given = dict(zip(point_keys(state.cube.points(state.cube.place(X))), X, strict=True))
    exact = np.array([as_given[key] for key in point_keys(answer.X)]).reshape(answer.X.shape)
    return (
        replace(answer, X=exact, caveats=caveats(state.outputs, state.surrogate)),
        Answer(X, schema.values_of(mean), se[:, schema.output_of], counts),
    )


def _state(schema: Schema, prior: Prior, controls_noise: bool) -> State | None:
    try:
        RECOMMENDED.check("A model", schema)
    except ValueError:
        return None
    ledger = Ledger(schema.space.n_var, schema.n_values)
    context = Context(schema, ledger, np.random.default_rng(0), None, controls_noise)
    search = AdaptiveSearch(context, 1, 1, None, Tuning())
    search.adopt(prior)
    if search.state is not None or not search.data.n.any():
        return search.state
    data, none = search.data, search.data.U[:0]
    data.lend_scatter(None)
    with one_thread():
        search._learn(none, none)
        state: State | None = search.state
        for _ in range(_N_ROUNDS):
            if state is not None:
                data.lend_scatter(state.surrogate.models.fits.held_out)
                state = update(state, none, none, search.rng, retune=True)
    return state


def _outputs(state: State, schema: Schema, X: Array) -> tuple[Array, Array, Array]:
    data, surrogate, points = state.data, state.surrogate, state.surrogate(state.cube.place(X))
    se, noise = np.hypot(points.se, surrogate.common_error(points)), surrogate.raw_noise(points)
    mean, se, noise = (
        state.outputs.widened(columns)
        for columns in (
            data.origin + data.unit * points.mean,
            data.unit * se,
            data.unit * np.sqrt(noise),
        )
    )
    return schema.with_formulas(mean, schema.formula_values(X)) * schema.signs, se, noise
