"""Which scenario each call gets."""

import numpy as np
from numpy.random import Generator

from mosimopt.core.scenarios import GOLDEN, Scenarios
from mosimopt.core.types import Array
from mosimopt.models.observations import point_keys
from mosimopt.models.parts import ScenarioPart
from mosimopt.optimizers.adaptive.surrogate import Surrogate


class ScenarioSampler:
    """Gives groups of calls their scenarios in balance, so that the designs of a group share one.

    If a worst scenario matters, half of the calls go where the models think that it may be.
    With ``once``, no design meets a scenario twice.
    """

    def __init__(self, scenarios: Scenarios, rng: Generator, *, is_even: bool, once: bool) -> None:
        self._scenarios, self._is_even, self._once = scenarios, is_even, once
        self._place = rng.random()
        self._met: dict[bytes, set[int]] = {}

    def note(self, U: Array, scenario: Array) -> None:
        """Take in calls that have been made or handed out."""
        for key, s in zip(point_keys(U), scenario.tolist(), strict=True) if self._once else ():
            self._met.setdefault(key, set()).add(s)

    def assign(self, U: Array, groups: Array, surrogate: Surrogate | None, rng: Generator) -> Array:
        """Return a scenario for each call, or -1 where its design has met them all."""
        distinct, group = np.unique(groups, return_inverse=True)
        places = (self._place + GOLDEN * np.arange(len(distinct) + 1)) % 1
        self._place, scenario = places[-1], self._scenarios.at(places[group], self._is_even)
        parts = surrogate.parts.fitted.values() if surrogate and surrogate.parts else ()
        if worst := [part for part in parts if isinstance(part, ScenarioPart) and part.side]:
            aim = rng.integers(2 * len(worst), size=len(U))
            for k, part in enumerate(worst):
                if (aim == k).any():
                    scenario[aim == k] = part.joint.likely_worst(U[aim == k], part.side, rng)
        for i, key in enumerate(point_keys(U) if self._once else ()):
            met = self._met.setdefault(key, set())
            if scenario[i] in met:
                scenario[i] = rng.choice(sorted(set(range(len(self._scenarios))) - met) or [-1])
            met.add(int(scenario[i]))
        return scenario
