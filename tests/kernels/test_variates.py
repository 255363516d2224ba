import jax
import numpy as np
import pytest
from scipy import stats

from jds_kernels import variates
from jds_kernels.likelihoods.repeated import log_overlaps

MEANS = np.array([0, 1e-3, 0.7, 12, 60, 399, 401, 5e3, 1e8])


def test_poisson_draws_are_the_quantiles_of_their_uniforms(x64):
    means, rng = np.tile(MEANS, (5000, 1)), jax.random.key(1)
    draws, chances = (
        jax.jit(variates.poisson)(rng, means),
        variates.uniform(rng, means.shape, means.dtype),
    )
    assert (draws != stats.poisson.ppf(chances, means)).mean(axis=0).max() <= 2e-4


def test_gamma_draws_have_its_law(x64):
    shapes = np.array([0.05, 0.9, 1, 4, 1e6])
    draws = np.asarray(jax.jit(variates.gamma)(jax.random.key(2), np.tile(shapes, (20_000, 1))))
    for shape, own in zip(shapes, draws.T, strict=True):
        assert stats.kstest(own, stats.gamma(shape).cdf).pvalue > 0.001


@pytest.mark.parametrize("counts", [[3, 0, 0], [2, 5, 5], [1, 7, 4]])
def test_overlaps_expand_the_product_of_binomial_coefficients(counts):
    from scipy.special import comb, perm

    weights, number = np.exp(log_overlaps(np.array([counts, [1, 1, 9]]))[0]), np.arange(25)[:, None]
    expansion = perm(number, max(counts) + np.arange(len(weights))) @ weights
    assert np.allclose(expansion, comb(number, counts).prod(axis=1), rtol=1e-12)
