"""Addressed randomness: a replication's noise follows from its seed alone."""

import copy
import random
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy.special import ndtri

from mosimopt.core.types import Array, RandomState

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def mix(z: Array) -> Array:
    """Scramble an array of uint64 with the SplitMix64 finaliser (Steele et al. 2014)."""
    z = z ^ (z >> np.uint64(30))
    z *= np.uint64(0xBF58476D1CE4E5B9)
    z ^= z >> np.uint64(27)
    z *= np.uint64(0x94D049BB133111EB)
    z ^= z >> np.uint64(31)
    return z


def branch(seeds: Array, number: Array | int) -> Array:
    """Return the ``number``-th child of each seed. Children fit a signed 64-bit integer."""
    steps = np.array(number, dtype=np.uint64, ndmin=1) + np.uint64(1)
    return mix(seeds + steps * _GOLDEN) >> np.uint64(1)


def uniforms(seeds: Array, k: int) -> Array:
    """Return ``k`` uniform numbers in (0, 1) for each seed, as an array of shape (n, k)."""
    bits = branch(np.asarray(seeds, dtype=np.uint64)[None, :], np.arange(k)[:, None])
    return (((bits >> np.uint64(11)).view(np.int64) + 0.5) * 2.0**-52).T


def normals(seeds: Array, k: int) -> Array:
    """Return ``k`` standard normal numbers for each seed, as an array of shape (n, k)."""
    return ndtri(uniforms(seeds, k))


def root_seed(random_state: RandomState) -> int:
    """Turn a ``random_state`` into one integer, leaving a given generator where it was."""
    if random_state is None:
        return int(np.random.default_rng().integers(2**63))
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        return int.from_bytes(copy.deepcopy(random_state).bytes(8), "little") >> 1
    return int(random_state)


def seed_generators(seed: int, others: Sequence[Any] = ()) -> None:
    """Seed NumPy's and Python's global generators, and any others, from one seed."""
    np.random.seed(seed % 2**32)
    random.seed(seed)
    for number, generator in enumerate(others):
        if isinstance(generator, np.random.Generator):
            kind = type(generator.bit_generator)
            generator.bit_generator.state = kind([seed, number]).state
        else:
            generator.seed((seed + number + 1) % 2**32)


@contextmanager
def restored_generators(others: Sequence[Any] = ()) -> Iterator[None]:
    """Put the global generators, and any others, back as they were on leaving the block."""
    generators = (np.random, random, *others)
    states = [_state(generator) for generator in generators]
    try:
        yield
    finally:
        for generator, state in zip(generators, states, strict=True):
            _set_state(generator, state)


def _state(generator: Any) -> Any:
    if isinstance(generator, np.random.Generator):
        return generator.bit_generator.state
    if hasattr(generator, "get_state"):
        return generator.get_state(legacy=False)
    return generator.getstate()


def _set_state(generator: Any, state: Any) -> None:
    if isinstance(generator, np.random.Generator):
        generator.bit_generator.state = state
    elif hasattr(generator, "set_state"):
        generator.set_state(state)
    else:
        generator.setstate(state)
