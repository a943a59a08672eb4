import numpy as np
from scipy import stats

from mosimopt.simulation.streams import branch, mix, normals, root_seed


def test_mix_gives_the_published_splitmix64_sequence():
    states = np.arange(1, 3, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    assert mix(states).tolist() == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4]


def test_consecutive_seeds_give_independent_normals():
    n = 50_000
    z = normals(np.arange(n, dtype=np.uint64), 3)
    assert min(stats.kstest(column, "norm").pvalue for column in z.T) > 0.001
    correlations = np.corrcoef(np.hstack([z[:-1], z[1:]]).T)[np.triu_indices(6, 1)]
    assert np.abs(correlations).max() < 4 / np.sqrt(n)


def test_a_row_depends_on_its_own_seed_alone():
    seeds = branch(np.array([5], dtype=np.uint64), np.arange(100))
    np.testing.assert_array_equal(normals(seeds, 2)[[40, 7]], normals(seeds[[40, 7]], 4)[:, :2])


def test_a_generator_is_not_advanced():
    rng = np.random.default_rng(3)
    assert root_seed(rng) == root_seed(rng) != root_seed(np.random.default_rng(4))
    assert rng.random() == np.random.default_rng(3).random()
