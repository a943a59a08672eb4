"""Scorers, called as ``scorer(optimizer_or_result, problem)``."""

from mosimopt.metrics.indicators import FrontError, Hypervolume, IGDPlus
from mosimopt.metrics.papers import GD, M1, M2, M3
from mosimopt.metrics.regions import Concentration, Margin, VolumeRatio
from mosimopt.metrics.selection import CorrectSelection

__all__ = [
    "GD",
    "M1",
    "M2",
    "M3",
    "Concentration",
    "CorrectSelection",
    "FrontError",
    "Hypervolume",
    "IGDPlus",
    "Margin",
    "VolumeRatio",
]
