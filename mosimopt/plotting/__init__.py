"""Plots of results and comparisons. Each function takes ``ax=None`` and returns the Axes."""

from mosimopt.plotting._attainment import plot_attainment
from mosimopt.plotting._convergence import plot_convergence
from mosimopt.plotting._front import plot_front
from mosimopt.plotting._regions import plot_regions
from mosimopt.plotting._replications import plot_replications

__all__ = [
    "plot_attainment",
    "plot_convergence",
    "plot_front",
    "plot_regions",
    "plot_replications",
]
