"""What you can declare about a simulator's outputs, and the measures that you can take of them."""

from mosimopt.core.measures.of_means import Ratio, Target, Worst
from mosimopt.core.measures.of_tails import CVaR, Probability, Quantile, Std
from mosimopt.core.output import Output

__all__ = ["CVaR", "Output", "Probability", "Quantile", "Ratio", "Std", "Target", "Worst"]
