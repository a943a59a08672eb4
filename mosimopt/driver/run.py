"""Ask and tell: a run that the user drives by hand."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from types import TracebackType
from typing import Any

import numpy as np
import pandas as pd

from mosimopt.core.calls import Calls, Others
from mosimopt.core.types import Array
from mosimopt.driver.batches import OPEN
from mosimopt.driver.engine import Driver
from mosimopt.results.result import Result
from mosimopt.simulation.outputs import RowReader, classify


@dataclass(frozen=True, eq=False)
class Batch:
    """Replications to run, one a row. ``batch[rows]`` is a part of it, which can be told alone.

    Attributes
    ----------
    X : ndarray
        The points, in the form of ``Result.X``. A point stands once for each replication.
    seeds : ndarray of int
        A seed for each replication. Equal seeds ask for common random numbers.
    ids : ndarray of int
        Each replication's number within the run.
    """

    X: Array
    seeds: Array
    ids: Array
    _points: Array = field(repr=False)

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, rows: Any) -> "Batch":
        index = np.atleast_1d(np.arange(len(self))[rows])
        return Batch(self.X[index], self.seeds[index], self.ids[index], self._points[index])


class Run:
    """A run to drive by hand, as ``Optimizer.start`` returns it.

    It pickles at any moment unless it holds a journal. As a context manager it closes itself.
    """

    def __init__(self, driver: Driver) -> None:
        self._driver = driver

    def __enter__(self) -> "Run":
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if error is not None:
            self._driver.abort(error)
        self.close()

    @property
    def done(self) -> bool:
        """Whether the run has ended."""
        return self._driver.pending() is None

    def ask(self) -> Batch:
        """Return the replications that the run is waiting for.

        Asking again returns those not yet told. New ones follow once all of them have been told.
        """
        driver = self._driver
        rows = driver.pending()
        if rows is None:
            raise RuntimeError(f"The run has ended ({driver.stop_reason}). Call result().")
        todo = rows.open_rows()
        points = driver.ledger.X[rows.ids[todo]]
        seeds = rows.seeds[todo].astype(np.int64)
        return Batch(
            driver.schema.space.decode(points), seeds, driver.ledger.n_evals + todo, points
        )

    def tell(self, batch: Batch, Y: Any, *, infeasible: Any = None) -> None:
        """Hand back the outputs of a batch, or of any part of it, in any order.

        A call that raises has stored nothing, so it can be corrected and made again.

        Parameters
        ----------
        batch : Batch
            What ``ask`` returned, or a part of that such as ``batch[:10]``.
        Y : array, list of dicts, DataFrame, or a pair (F, G)
            One row for each row of the batch: objectives in the user's own signs, then
            constraints. Formulas may be left out, and other numbers in dicts or columns are kept.
            NaN marks a failed replication, which needs ``on_error="skip"``.
        infeasible : array of bool, optional
            Marks the rows that the simulator declared infeasible. Their values are not used.
        """
        driver = self._driver
        rows = self._positions(batch)
        outputs, others = self._read(Y, len(batch))
        declared = (
            np.zeros(len(batch), dtype=bool) if infeasible is None else np.asarray(infeasible)
        )
        if declared.dtype != bool or declared.shape != (len(batch),):
            raise ValueError(f"infeasible needs one boolean for each of the {len(batch)} rows.")
        status, failures = classify(outputs, declared, driver.schema)
        if failures and not driver.skips:
            first = min(failures)
            error = driver.failure(rows[first], failures[first])
            error.add_note("Nothing was stored. Tell corrected values, or use on_error='skip'.")
            raise error
        driver.record(rows, Calls(outputs, status, failures, others))
        driver.check_hope()
        driver.pending()  # ends the run, and frees the journal, if these were the last values

    def _positions(self, batch: Batch) -> Array:
        if not isinstance(batch, Batch):
            raise TypeError(f"tell needs the batch that ask returned, got {type(batch).__name__}.")
        driver = self._driver
        pending = driver.pending()
        if pending is None:
            raise RuntimeError(
                f"The run has ended ({driver.stop_reason}) and takes no more values."
            )
        rows = batch.ids - driver.ledger.n_evals
        known = rows[(rows >= 0) & (rows < len(pending.ids))]
        if (rows < 0).any() or (pending.status[known] != OPEN).any():
            raise ValueError("Some of these replications were told before. ask() gives the rest.")
        if len(np.unique(rows)) < len(rows):
            raise ValueError("The batch holds the same replication twice.")
        if not (
            len(known) == len(rows)
            and np.array_equal(pending.seeds[rows].astype(np.int64), batch.seeds)
            and np.array_equal(driver.ledger.X[pending.ids[rows]], batch._points)
        ):
            raise ValueError("This batch belongs to another run.")
        return rows

    def _read(self, Y: Any, n: int) -> tuple[Array, dict[int, Others]]:
        """Return the minimised outputs, and any others by row."""
        schema = self._driver.schema
        reader = RowReader(schema)
        if isinstance(Y, pd.DataFrame):
            Y = Y.to_dict("records")
        elif isinstance(Y, Mapping):
            Y = [Y]
        elif isinstance(Y, tuple) and len(Y) == 2 and all(np.ndim(part) == 2 for part in Y):
            Y = np.hstack(Y)
        if not (hasattr(Y, "__len__") and any(isinstance(row, Mapping) for row in Y[:1])):
            Y = np.array(Y, dtype=float)
            if Y.ndim < 2 and (n == 1 or (Y.size == n and len(reader.names) == 1) or not Y.size):
                Y = Y.reshape(n, Y.size // n if n else len(reader.names))
            if Y.shape == (n, len(schema.outputs)) and not schema.formulas:
                return Y * schema.signs, {}
        widths = (len(reader.names), len(schema.outputs))
        is_matrix = isinstance(Y, np.ndarray) and Y.dtype != object
        shape = Y.shape if is_matrix else (len(Y), widths[0])
        if shape not in [(n, width) for width in widths]:
            raise ValueError(
                f"Y has shape {shape}, but shape {(n, widths[0])} is needed: one row for each row "
                f"of the batch, with the columns {reader.names}."
            )
        rows = [reader(row) for row in Y]
        outputs = np.array([row for row, _ in rows]).reshape(n, len(schema.outputs))
        echoes = {str(v.name) for v in schema.space.variables}  # a table may repeat its designs
        others = {
            i: {name: value for name, value in given.items() if name not in echoes}
            for i, (_, given) in enumerate(rows)
            if given
        }
        return outputs, others

    def result(self) -> Result:
        """Return the result so far. A batch counts once it is wholly told or the run is closed."""
        self._driver.pending()
        return self._driver.result()

    def close(self) -> None:
        """End the run early, keep all that was told, and release the journal."""
        self._driver.stop("stopped")
