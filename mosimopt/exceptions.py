"""The classes of mosimopt's warnings, by which they can be filtered or turned into errors.

Examples
--------
>>> import warnings
>>> import mosimopt
>>> with warnings.catch_warnings():
...     warnings.simplefilter("error", mosimopt.exceptions.DataWarning)
"""

__all__ = ["ConfidenceWarning", "DataWarning", "SimulationWarning"]


class DataWarning(UserWarning):
    """Data or settings were left out, doubted, or used in another way than they were given."""


class ConfidenceWarning(UserWarning):
    """A stated confidence level may not hold, or the calls do not support the answer."""


class SimulationWarning(UserWarning):
    """Calls failed, a run was cut short, workers have a limitation, or the simulator changed."""
