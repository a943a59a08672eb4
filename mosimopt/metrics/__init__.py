"""Scorers, called as ``scorer(optimizer_or_result, problem)``."""

from mosimopt.metrics._indicators import FrontError, Hypervolume, IGDPlus
from mosimopt.metrics._papers import GD, M1, M2, M3

__all__ = ["GD", "M1", "M2", "M3", "FrontError", "Hypervolume", "IGDPlus"]
