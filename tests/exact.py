"""A simulator without noise that counts its calls, and its answers by brute force."""

from collections import Counter

from mosimopt.problems import SimulationProblem
from mosimopt.variables import Integer

LATTICE = {"a": Integer(bounds=(0, 6)), "b": Integer(bounds=(0, 5))}
DESIGNS = [{"a": a, "b": b} for a in range(7) for b in range(6)]


def truth(x):
    a, b = x["a"], x["b"]
    return {
        "cost": 3 * a + 2.1 * b,
        "gain": 30 - (a - 6) ** 2 - 0.7 * (b - 4) ** 2,
        "load": 0.1 * a + 0.01 * b,
        "late": 1.0 * (a < 2),
    }


class Counting:
    """``change`` may alter a call's outputs, or raise."""

    def __init__(self, change=None):
        self._calls, self._change = Counter(), change

    def __call__(self, x, rng):
        self._calls[x["a"], x["b"]] += 1
        return truth(x) if self._change is None else self._change(x, truth(x), rng)


def counted(variables=LATTICE, change=None, deterministic=True, **parts):
    """A problem, and the number of calls at each of its designs."""
    simulator = Counting(change)
    parts = {"objectives": {"cost": "min", "gain": "max"}} | parts
    problem = SimulationProblem(simulator, variables, deterministic=deterministic, **parts)
    return problem, simulator._calls


def noisy(x, outputs, rng):
    return outputs | {"gain": outputs["gain"] + rng.normal()}


def pareto_set(designs):
    values = [(truth(x)["cost"], -truth(x)["gain"]) for x in designs]
    return [
        x
        for x, v in zip(designs, values, strict=True)
        if not any(w != v and w[0] <= v[0] and w[1] <= v[1] for w in values)
    ]
