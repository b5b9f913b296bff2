import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
from support import approx, miss

from hajax._agents.dirac import spread_kink
from hajax._agents.space import Space
from hajax._model.grid import Grid
from hajax._numerics.eigenvalues import by_shifted_qr
from hajax._numerics.fixed_basis import fixed_basis
from hajax._numerics.linear import resolvent
from hajax._numerics.moving_average import Shift
from hajax._numerics.pointwise import determinant, inverse
from hajax._numerics.poles import choose_poles
from hajax._numerics.projection import project
from hajax._numerics.roots import root
from hajax._numerics.time_basis import TimeBasis


@pytest.mark.parametrize("n", [1, 2, 6])
def test_small_inverses_and_determinants(n):
    rng = np.random.default_rng(n)
    matrices = rng.normal(size=(20, n, n))
    matrices[:, 0, 0] *= n == 1  # forces a pivot
    np.testing.assert_allclose(determinant(jnp.asarray(matrices)), np.linalg.det(matrices))
    scale = 10.0 ** rng.integers(-8, 8, (20, n, 1))
    ours = inverse(jnp.asarray(matrices * scale)) * scale.swapaxes(1, 2)
    np.testing.assert_allclose(ours, np.linalg.inv(matrices), atol=1e-10)


def test_the_resolvent_its_gradient_and_its_failure():
    rng = np.random.default_rng(0)
    walk = (np.eye(80, k=1) + np.eye(80, k=-1) + 2 * np.eye(80)) / 4
    source, weights = rng.normal(size=(2, 80))

    def weighted(discount):
        return weights @ resolvent(lambda x: discount * walk @ x, jnp.asarray(source))

    exact = np.linalg.inv(np.eye(80) - 0.999 * walk)
    assert weighted(0.999) == approx(weights @ exact @ source, rel=1e-9)
    assert jax.grad(weighted)(0.999) == approx(weights @ exact @ walk @ exact @ source)
    assert np.isnan(resolvent(lambda x: x, jnp.ones(3))).all()


def test_a_guess_spares_the_resolvent_steps_and_changes_no_answer():
    rng = np.random.default_rng(0)
    walk, source = 0.99 * rng.dirichlet(np.full(30, 0.05), 30), rng.normal(size=30)
    exact = np.linalg.solve(np.eye(30) - walk, source)
    solve = jax.jit(lambda guess: resolvent(lambda x: walk @ x, jnp.asarray(source), guess=guess))
    assert (solve(exact) == exact).all()
    for factor in 0.0, 1.01, -1e20, np.nan:
        np.testing.assert_allclose(solve(factor * exact), exact, atol=1e-10 * np.abs(exact).max())


@pytest.mark.parametrize("seed", range(20))
def test_the_eigenvalues_that_an_accelerator_finds(seed):
    rng = np.random.default_rng(seed)
    matrix = np.roll(np.eye(12), 1, 0) if seed == 0 else rng.normal(size=(12, 12))
    matrix[:, : seed % 4] = 0  # variables without a lag
    apart = np.abs(np.asarray(by_shifted_qr(matrix))[:, None] - np.linalg.eigvals(matrix))
    assert max(apart.min(axis=0).max(), apart.min(axis=1).max()) < 1e-12


@pytest.mark.parametrize("inputs, outputs", [(1, 3), (3, 1)])
def test_a_moving_average_with_more_inputs_than_outputs_or_fewer(inputs, outputs):
    rng, basis = np.random.default_rng(0), fixed_basis(40)
    kernels, e = rng.normal(size=(basis.size, inputs, outputs)), rng.normal(size=(30, inputs))
    dated = np.tensordot(basis.values(30), kernels, 1)
    truth = [np.tensordot(e[t::-1], dated[: t + 1]) for t in range(30)]
    ours = Shift(basis.first, basis.lead).convolve(kernels, e)
    np.testing.assert_allclose(ours, truth, atol=1e-13)


@jax.jit
def basis_for(roots):
    return TimeBasis.of(fixed_basis(400), *choose_poles(fixed_basis(400), roots, 4)[:2])


@pytest.mark.parametrize("rate", [0.3, -0.6, 0.9, 0.99, 0.9995, -0.999, 0.99999])
def test_the_time_basis_holds_any_decaying_exponential(rate):
    basis = basis_for(np.array([rate, 0.95j]))
    np.testing.assert_allclose(
        basis.lead.T @ basis.lead + np.outer(basis.first, basis.first),
        np.eye(basis.size),
        atol=1e-12,
    )
    series = rate ** np.arange(5000.0)
    coefficients = basis.compound(basis.first[:, None], rate).ravel()
    assert miss(basis.evaluate(coefficients, 5000), series) < 1e-5
    assert coefficients @ coefficients == approx(1 / (1 - rate**2), rel=1e-8)
    hankel = basis.values(50) @ basis.futures(coefficients[:, None])[..., 0] @ basis.values(50).T
    assert miss(hankel[7], series[7:57]) < 1e-5 / abs(rate) ** 7


@pytest.mark.parametrize("kink", [0.07, 0.3141, 0.5])
def test_the_dirac_term_has_unit_mass_at_the_kink(kink):
    z = np.linspace(0, 1, 101)
    free, dirac = spread_kink(Space.of((), (Grid(z),)), jnp.asarray(2 * (z - kink))[:, None])
    assert 0.02 * dirac.sum() == approx(1)
    assert 0.02 * z @ dirac[:, 0] == approx(kink)
    assert np.trapezoid(free[:, 0], z) == approx(1 - kink)
    assert dirac[0] == 0 and free[0] == 0  # the mass point is left alone


@pytest.mark.parametrize("seed", range(3))
def test_a_projection_meets_the_conditions_of_an_optimum(seed):
    rng = np.random.default_rng(seed)
    slope, factor = rng.normal(size=(200, 5, 3)), rng.normal(size=(3, 3))
    slope[:, 4] = -slope[:, 3]  # bounds on both sides, with no room between them at some points
    room = rng.exponential(size=(200, 5)) * (rng.random((200, 5)) < 0.7)
    slack = room - (slope @ rng.normal(size=(200, 3, 1)))[..., 0]
    precision = factor @ factor.T
    moves = np.asarray(jax.jit(project)(slack, slope, precision))
    for move, before, rows in zip(moves, slack, slope, strict=True):
        after = before + rows @ move
        assert after.min() > -1e-8
        binding = np.vstack([rows[after < 1e-8], np.zeros(3)])
        gradient = np.linalg.solve(precision, move)
        assert scipy.optimize.nnls(binding.T, gradient)[1] <= 1e-7 * np.linalg.norm(gradient)


def test_a_root_has_derivatives_and_fails_to_nan():
    def square_root(a):
        return root(lambda a, x: x**2 - a, a, jnp.full(2, 30.0))[0]

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(square_root)))(jnp.array([4.0, -1.0]))
    assert (values[0], slopes[0]) == approx((2, 0.25)) and np.isnan([values[1], slopes[1]]).all()
    assert jax.jit(jax.hessian(square_root))(4.0) == approx(-1 / 32)
