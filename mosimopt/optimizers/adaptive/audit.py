"""Fresh calls at some designs of a warm start, which decide whether its values are believed."""

import zlib

import numpy as np

from mosimopt.core.calls import Prior
from mosimopt.core.types import Array
from mosimopt.models.observations import Observations
from mosimopt.optimizers.adaptive.cube import Cube
from mosimopt.optimizers.adaptive.outputs import Outputs
from mosimopt.statistics.agreement import disagrees

#: There is a design, with two calls, for so many calls of the budget, within these limits.
_CALLS_A_DESIGN, _N_DESIGNS = 15, (2, 10)
#: Where calls fail, other designs are tried, in up to so many batches in all.
_N_TRIES = 3
UNCHECKED = "The warm start was used unchecked: too few fresh calls at its designs gave values."


class Audit:
    """Rows of a warm start, drawn regardless of their values, and at distinct designs."""

    def __init__(self, prior: Prior, cube: Cube, budget: float) -> None:
        self.prior, U = prior, cube.place(prior.X)
        order = np.random.default_rng(zlib.crc32(U.tobytes())).permutation(len(U))
        # Fresh calls can refute most where all outputs were given, and with small stated errors.
        se = np.zeros((len(U), 1)) if prior.se is None else np.nan_to_num(prior.se)
        is_vague = (se > np.median(se, axis=0)).any(axis=1) & (prior.counts == 1)
        doubt = 2 * np.isnan(prior.values).any(axis=1) + is_vague
        order = order[np.argsort(doubt[order], kind="stable")]
        first = np.sort(np.unique(U[order], axis=0, return_index=True)[1])
        self._rows = order[first][: _N_TRIES * _N_DESIGNS[1]]
        self._U = U[self._rows]
        self._size = min(int(np.clip(budget / _CALLS_A_DESIGN, *_N_DESIGNS)), len(self._U))
        self._n_asked = 0

    def calls(self) -> Array:
        """Return the designs to check next, each twice."""
        U = self._U[self._n_asked :][: self._size]
        self._n_asked += self._size
        return np.repeat(U, 2, axis=0)

    def _pairs(self, data: Observations) -> tuple[Array, Array]:
        """Return the rows whose designs have two fresh values, and the numbers of those."""
        calls = [np.flatnonzero(data.usable("design") == row)[:2] for row in data.find(self._U)]
        pairs = np.array([pair for pair in calls if len(pair) == 2], dtype=int).reshape(-1, 2)
        return self._rows[[len(pair) == 2 for pair in calls]], pairs

    def can_judge(self, data: Observations) -> bool:
        """Whether there are enough fresh values for any verdict."""
        return len(self._pairs(data)[0]) >= min(_N_DESIGNS[0], len(self._U))

    def is_done(self, data: Observations) -> bool:
        """Whether most of the wanted values are there, or no more are to be tried for."""
        has_enough = self.can_judge(data) and 2 * len(self._pairs(data)[0]) > self._size
        return has_enough or self._n_asked >= min(_N_TRIES * self._size, len(self._U))

    def objection(self, outputs: Outputs) -> str:
        """Say which outputs the calls so far contradict, or nothing if none."""
        data, earlier = outputs.data, outputs.columns(self.prior.values) * outputs.signs
        rows, pairs = self._pairs(data)
        fresh, counts = data.usable("values")[pairs] * outputs.signs, self.prior.counts[rows]
        found = []
        for k in outputs.simulated:
            has_it = ~np.isnan(earlier[:, k])
            old, n, new = (x[has_it[rows]] for x in (earlier[rows, k], counts, fresh[..., k]))
            if disagrees(old, n, new, earlier[has_it, k]):
                found.append(f"{outputs.names[k]!r} {_how(old, new.mean(axis=1))}")
        if not found:
            return ""
        return (
            f"The warm start disagrees with fresh calls at {len(rows)} of its designs: "
            f"{'; '.join(found)}. It may be in other units, or from another model. None of its "
            "values were used."
        )


def _how(earlier: Array, fresh: Array) -> str:
    usual = np.argsort(np.abs(earlier - fresh), kind="stable")[len(fresh) // 2]
    return f"was {earlier[usual]:.4g} at a design where it now is {fresh[usual]:.4g}"
