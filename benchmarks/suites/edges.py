"""The edges suite: fronts against several limits, beside a tipping point, or in a narrow valley."""

import numpy as np
from scipy import special

from benchmarks.suites.base import ALONG, Synthetic, grid
from benchmarks.suites.noise import Noise
from mosimopt.simulation.streams import normals, uniforms


class Corner(Synthetic):
    """Along the whole front, three noisy limits hold with equality."""

    noise = Noise(shared=0.0, drifting=0.0)
    sigma = (0.03, 0.03, 0.02, 0.02, 0.02)
    mixing = np.array([[1.0, 0.3, 0.2], [0.2, 1.0, 0.3], [0.3, 0.2, 1.0]])

    def __init__(self) -> None:
        super().__init__(4, n_ieq_constr=3)

    def capacity(self, t: np.ndarray) -> np.ndarray:
        return np.column_stack([0.7 + 0.2 * t**2, 0.9 - 0.2 * t, 0.75 + 0.1 * np.sin(3 * t)])

    def truth(self, X: np.ndarray) -> np.ndarray:
        t, unused = X[:, 0], 0.6 * (1 - X[:, 1:]).sum(axis=1)
        gaps = X[:, 1:] @ self.mixing.T - self.capacity(t)
        return np.column_stack([t + unused, (1 - t) * (1 - 0.6 * t) + unused, gaps])

    def candidates(self) -> np.ndarray:
        return np.column_stack([ALONG, np.linalg.solve(self.mixing, self.capacity(ALONG).T).T])


class Spill(Synthetic):
    """A spill, ``max(0, load - capacity)`` under a bounded random load, must be 0."""

    def __init__(self) -> None:
        super().__init__(3, n_ieq_constr=1)

    def overload(self, X: np.ndarray) -> np.ndarray:
        return X[:, 0] - 0.5 * X[:, 1] - 0.45

    def truth(self, X: np.ndarray) -> np.ndarray:
        g, over = (X[:, 2] - 0.35) ** 2, self.overload(X)
        spill = np.where(over > 0.05, over, np.maximum(over + 0.05, 0) ** 2 / 0.2)
        return np.column_stack([g - X[:, 0], X[:, 0] ** 2 + 0.6 * X[:, 1] + g, spill])

    def replicate(self, X: np.ndarray, seeds: np.ndarray) -> np.ndarray:
        spill = np.maximum(self.overload(X) + 0.1 * (uniforms(~seeds, 1)[:, 0] - 0.5), 0)
        return np.column_stack([self.truth(X)[:, :2] + 0.03 * normals(seeds, 2), spill])

    def candidates(self) -> np.ndarray:
        x = 0.9 * ALONG
        return np.column_stack([x, np.clip(2 * (x - 0.4) + 1e-9, 0, 1), np.full(len(x), 0.35)])


class Tipping(Synthetic):
    """A yield grows with the load until the system tips over, and is then nearly nothing."""

    def __init__(self) -> None:
        super().__init__(3)

    def chance(self, X: np.ndarray) -> np.ndarray:
        return special.expit((X[:, 0] - 0.25 - 0.6 * X[:, 1]) / 0.02)

    def outputs(self, X: np.ndarray, tipped: np.ndarray) -> np.ndarray:
        harvest = X[:, 0] * (1 - 2 * (X[:, 2] - 0.6) ** 2) * (1 - 0.95 * tipped)
        return np.column_stack([X[:, 1] ** 2 + 0.2 * X[:, 1], -harvest])

    def truth(self, X: np.ndarray) -> np.ndarray:
        return self.outputs(X, self.chance(X))

    def replicate(self, X: np.ndarray, seeds: np.ndarray) -> np.ndarray:
        tipped = uniforms(~seeds, 1)[:, 0] < self.chance(X)
        return self.outputs(X, tipped) + 0.02 * normals(seeds, 2)

    def candidates(self) -> np.ndarray:
        return grid(ALONG[::40], ALONG[::40], [0.6])


class Groove(Synthetic):
    """A narrow valley beside a wide one on a lattice, under skewed noise larger than their gap."""

    noise = Noise(shared=0.0, drifting=0.0, shapes=("lognormal",))
    sigma = (0.05, 0.6)

    def __init__(self) -> None:
        super().__init__(3, xl=0, xu=20, vtype=int)

    def truth(self, X: np.ndarray) -> np.ndarray:
        t, u, v = X.T / 20
        narrow, wide = np.exp(-(((u - 0.15) / 0.05) ** 2)), np.exp(-(((u - 0.7) / 0.3) ** 2))
        g = 1 - np.maximum(narrow, 0.6 * wide) + (v - 0.55) ** 2
        return np.column_stack([t, (1 - t) ** 2 + g])

    def candidates(self) -> np.ndarray:
        return grid(np.arange(21), [3], [11])


CASES = {"corner": Corner, "spill": Spill, "tipping": Tipping, "groove": Groove}
PLAIN = {"corner", "tipping", "groove"}
