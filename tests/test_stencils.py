"""Interpolation and spreading against their dense matrix, under each transformation."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import approx

from hajax._numerics.segments import Segments
from hajax._numerics.stencils import Pattern, Stencils

PATTERN, CHOICES = Pattern((0, 1, 5, 6), 20, 20), 20


@pytest.mark.parametrize("spreads", [False, True])
def test_products_and_their_derivatives_are_the_dense_ones(spreads):
    rng = np.random.default_rng(0)
    starts = rng.integers(0, 14, (2, CHOICES), dtype=np.int32)
    weights, values = rng.normal(size=(2, 4, CHOICES)), rng.normal(size=(2, 20, 3))

    def sparse(weights, values, starts):
        stencils = Stencils.of(weights, starts, PATTERN)
        return jnp.sin((stencils.spread if spreads else stencils.interpolate)(values))

    def dense(weights, values, starts):
        hit = starts[:, None] + np.array(PATTERN.offsets)[:, None, None] == np.arange(20)
        matrix = (weights[..., None] * hit).sum(axis=0)
        return jnp.sin((matrix.T if spreads else matrix) @ values)

    def everything(f):
        second = jax.hessian(lambda *v: f(*v).sum(), (0, 1))
        one = weights[0], values[0], starts[0]
        return jax.vmap(second)(weights, values, starts), jax.jacrev(f, (0, 1))(*one), f(*one)

    ours, truth = jax.jit(lambda: (everything(sparse), everything(dense)))()
    for own, right in zip(jax.tree.leaves(ours), jax.tree.leaves(truth), strict=True):
        np.testing.assert_allclose(own, right, atol=1e-13)


@pytest.mark.parametrize("offsets", [(0,), (0, 1, 2), (0, 1, 5, 6), (0, 5)])
def test_more_terms_than_a_cache_holds_are_spread_once_each(offsets):
    rng, choices = np.random.default_rng(0), 30_011  # a prime, so the last turn overlaps
    starts = rng.integers(0, 14, choices, dtype=np.int32)
    weights, mass = rng.normal(size=(len(offsets), choices)), rng.normal(size=(choices, 3))
    truth = np.zeros((20, 3))
    np.add.at(truth, starts + np.array(offsets)[:, None], weights[..., None] * mass)
    stencils = Stencils.of(weights, starts, Pattern(offsets, 20, choices))
    np.testing.assert_allclose(stencils.spread(mass), truth, atol=1e-11)


@pytest.mark.parametrize("most", [1, 16, 17, 300])
def test_sums_by_key_at_any_crowding(most):
    rng, count = np.random.default_rng(most), 12

    @jax.jit
    def sums(keys, terms):
        segments = Segments.of(keys, count, most)
        return segments.sums(terms[segments.order], most)

    for crowded in 0, 5, count - 1:
        others = np.delete(np.arange(count), crowded).repeat(most)
        keys = rng.permutation([*[crowded] * most, *rng.choice(others, 3 * most, replace=False)])
        terms = rng.normal(size=(len(keys), 1))
        assert sums(keys, terms)[:, 0] == approx(np.bincount(keys, terms[:, 0], count), abs=1e-13)
