"""What you can declare about a simulator's outputs."""

from mosimopt.core.output import Output

__all__ = ["Output"]
