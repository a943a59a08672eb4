"""Plots of results and comparisons. Each function takes ``ax=None`` and returns the Axes."""

from mosimopt.plotting.attainment import plot_attainment
from mosimopt.plotting.convergence import plot_convergence
from mosimopt.plotting.front import plot_front
from mosimopt.plotting.regions import plot_regions
from mosimopt.plotting.replications import plot_replications

__all__ = [
    "plot_attainment",
    "plot_convergence",
    "plot_front",
    "plot_regions",
    "plot_replications",
]
