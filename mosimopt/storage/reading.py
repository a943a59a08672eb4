"""A journal as a table."""

import os
from typing import Any

import numpy as np
import pandas as pd

from mosimopt.core.ledger import STATUS_NAMES
from mosimopt.core.others import OtherOutputs
from mosimopt.core.parameters import BOOLEAN
from mosimopt.core.scenarios import SCENARIO
from mosimopt.storage.description import stored_schema
from mosimopt.storage.journal_format import read_contents
from mosimopt.storage.layout import stored_calls


def read_journal(path: str | os.PathLike[str], *, details: bool = False) -> pd.DataFrame:
    """Read the observations in a journal, even while a run is writing to it.

    Parameters
    ----------
    path : str or path
        A file written by ``fit(problem, journal=path)``.
    details : bool, default=False
        Add each call's ``failure`` (its kind), ``seconds`` and ``purpose``, blank where unknown.

    Returns
    -------
    DataFrame
        One row a simulator call, in the order stored: the variables, the objectives in the
        user's own signs, the constraints, ``seed``, ``status`` (``"ok"``, ``"failed"`` or
        ``"infeasible"``), a failure's ``message``, and the simulator's other outputs. A choice
        that is not a string, a number or ``None`` appears as its name. In the place of a measure
        stand the outputs that it is taken of, and any ``scenario`` is given by its number.
    """
    BOOLEAN.check("details", details)
    contents = read_contents(path)
    schema = stored_schema(contents.problem).simulated
    calls, n, others = stored_calls(contents, schema), len(contents.seeds), OtherOutputs()
    others.add(calls.others, 0, np.arange(n), np.ones(n, dtype=bool))
    kinds, messages = np.full((2, n), None)
    for row, failure in contents.failures.items():
        kinds[row], messages[row] = failure
    extra: list[tuple[str, Any]] = [
        ("seed", contents.seeds.astype(np.int64)),
        *([(SCENARIO, schema.scenarios.of(contents.seeds))] if schema.scenarios else ()),
        ("status", pd.Categorical.from_codes(contents.status, list(STATUS_NAMES))),
        ("message", pd.Series(messages, dtype=object)),
        *others.columns(n).items(),
    ]
    if details:
        extra += [
            ("failure", pd.Series(kinds, dtype=object)),
            ("seconds", contents.seconds),
            ("purpose", pd.Series(contents.purposes, dtype=object)),
        ]
    return schema.frame(contents.codes, calls.outputs * schema.signs, extra)
