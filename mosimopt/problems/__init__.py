"""Problems: a user's simulator, noise around any pymoo problem, and the papers' test functions."""

from mosimopt.problems._branke_zhang import SixteenDesigns, ThreeDesigns
from mosimopt.problems._design_set import DesignSet
from mosimopt.problems._fonseca_fleming import FonsecaFleming
from mosimopt.problems._gamma_likelihood import GammaLikelihood
from mosimopt.problems._kim_ryu import KimRyu
from mosimopt.problems._kursawe import Kursawe
from mosimopt.problems._level_sets import Hartmann6, Norm, Rosenbrock, Sinusoidal
from mosimopt.problems._noise import AdditiveNoise, MultiplicativeNoise
from mosimopt.problems._simulation import SimulationProblem
from mosimopt.simulation.errors import Infeasible, SimulationError

__all__ = [
    "AdditiveNoise",
    "DesignSet",
    "FonsecaFleming",
    "GammaLikelihood",
    "Hartmann6",
    "Infeasible",
    "KimRyu",
    "Kursawe",
    "MultiplicativeNoise",
    "Norm",
    "Rosenbrock",
    "SimulationError",
    "SimulationProblem",
    "Sinusoidal",
    "SixteenDesigns",
    "ThreeDesigns",
]
