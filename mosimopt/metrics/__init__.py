"""Scorers, called as ``scorer(optimizer_or_result, problem)``."""

from mosimopt.metrics._indicators import FrontError, Hypervolume, IGDPlus
from mosimopt.metrics._papers import GD, M1, M2, M3
from mosimopt.metrics._regions import Concentration, Margin, VolumeRatio
from mosimopt.metrics._selection import CorrectSelection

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
