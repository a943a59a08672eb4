"""The forms in which users hand over designs."""

from typing import Any

import numpy as np
import pandas as pd
from pymoo.core.result import Result as PymooResult

from mosimopt.core.space import Space
from mosimopt.results.result import Result, result_of


def as_designs(X: Any, space: Space) -> Any:
    """Return designs in a form that a space can encode."""
    if isinstance(X, Result) or hasattr(X, "fit"):
        return result_of(X).X
    if isinstance(X, PymooResult):
        return [] if X.X is None else X.X
    if isinstance(X, pd.Series) and any(
        v.name == label for v in space.variables for label in X.index if isinstance(label, str)
    ):
        return X.to_frame().T  # one row of a table
    if isinstance(X, range | pd.Series):
        X = list(X)
    if isinstance(X, set | frozenset):
        raise TypeError("Designs are numbered in their order, but X is a set. Pass a list.")
    if len(space.variables) == 1 and np.isscalar(X):
        X = [X]
    if len(space.variables) == 1 and isinstance(X, list | tuple | np.ndarray):
        name = space.variables[0].name
        return [{name: x} if np.isscalar(x) else x for x in X]
    return X
