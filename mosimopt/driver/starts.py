"""Optimizers that take designs to start from."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mosimopt.core.schema import Schema
from mosimopt.core.types import Array
from mosimopt.driver.optimizer import Optimizer
from mosimopt.results.designs import as_designs


@dataclass(kw_only=True, eq=False, repr=False)
class Startable(Optimizer):
    """An optimizer whose search finds the user's ``x0`` in ``Search.starts``."""

    x0: Any = None

    def _calls_per_start(self) -> int:
        """Return how many simulator calls each design of ``x0`` takes."""
        return 1

    def _starts(self, schema: Schema) -> Array:
        if self.x0 is None:
            return super()._starts(schema)
        name, space = type(self).__name__, schema.space
        try:
            designs = as_designs(self.x0, space)
            _check_names(designs, [v.name for v in space.variables])
            X = space.encode(designs)
        except (TypeError, ValueError, KeyError) as error:
            raise ValueError(f"{name}'s x0 must hold valid designs. {error}") from None
        if not len(X):
            raise ValueError(f"{name}'s x0 holds no design. Pass x0=None to start without one.")
        X = X[np.sort(np.unique(X, axis=0, return_index=True)[1])]
        needed = len(X) * self._calls_per_start()
        if self.max_evals is not None and self.max_evals < needed:
            raise ValueError(
                f"{name} needs {needed} simulator calls for the {len(X)} designs of x0, but "
                f"max_evals={self.max_evals}. Raise max_evals, or give fewer designs."
            )
        return X


def _check_names(designs: Any, names: list[Any]) -> None:
    """Refuse a dict with a key that is no variable. A table may have other columns."""
    for design in designs if isinstance(designs, list | tuple) else [designs]:
        if isinstance(design, Mapping) and (unknown := [k for k in design if k not in names]):
            raise ValueError(f"It names {unknown}, but the variables are {names}.")
