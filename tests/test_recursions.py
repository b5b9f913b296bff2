"""The backward and forward recursions of both orders, on a rule that can be simulated exactly.

The state follows z' = g(z, X), and V sums a discounted flow. Every derivative of V is then a
polynomial that the grid interpolates exactly, so only round-off separates it from the truth.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import miss

import hajax
from hajax._agents import foreseen
from hajax._agents.changes import linear_change
from hajax._agents.derivatives import Derivatives, with_derivative_ahead
from hajax._agents.distribution import stationary_weights
from hajax._agents.jacobian import Jacobian, jacobian_by_date, news_in_basis
from hajax._agents.linearised import Local
from hajax._agents.outlook import Outlook
from hajax._agents.recursions import Recursions
from hajax._agents.sources import source_of
from hajax._agents.space import Space
from hajax._agents.steps import Backward, Forward
from hajax._model.layout import BlockLayout
from hajax._numerics.fixed_basis import fixed_basis
from hajax._numerics.time_basis import TimeBasis

BETA, REST, DATES = 0.6, 0.75, 64
LAYOUT = BlockLayout((), ("z",), (16,), ("z", "V"), ("V",), ("z", "V"))
PATHS = np.random.default_rng(0).normal(size=(DATES, 2)) * (np.arange(DATES) < 6)[:, None]


def rule(z, X):
    return 0.3 + 0.6 * z + X * (0.5 - 0.2 * z + 0.1 * X)


def flow(z, X):
    return z**2 + X * z - X**2


def history(z, path):
    """The state that is chosen and the value, at each date from the state `z`."""

    def later(z, X):
        return rule(z, X), (rule(z, X), flow(z, X))

    chosen, flows = jax.lax.scan(later, z, jnp.pad(path, (0, 80)))[1]
    values = jax.lax.scan(lambda V, u: (u + BETA * V,) * 2, 0.0, flows, reverse=True)[1]
    return jnp.column_stack([chosen, values])[: len(path)]


def choice(q, at_rest):
    """This is x(q), with next period's value as linear around the choice `at_rest`."""
    z, X, news = q
    value, slope = jax.value_and_grad(lambda z: history(z, jnp.zeros(1))[0, 1])(at_rest)
    following = value + slope * (rule(z, X) - at_rest) + news
    return jnp.array([rule(z, X), flow(z, X) + BETA * following])


@pytest.fixture(scope="module")
def expansion():
    @jax.jit
    def build():
        space = Space.of((), (hajax.Grid(np.linspace(0, 2, 16)),))
        q, chosen = jnp.pad(space.lag, ((0, 0), (0, 2))), rule(space.lag, 0.0)
        x, by_q, x_qq = (
            jax.vmap(f)(q, chosen[:, 0]) for f in (choice, jax.jacfwd(choice), jax.hessian(choice))
        )
        motion = space.motion(chosen)
        local = Local(LAYOUT, space, x, stationary_weights(space, motion), motion, x[:, 1:], by_q)
        return local, Derivatives((with_derivative_ahead(local, x_qq),), jnp.ones(()))

    return build()


@pytest.fixture(scope="module")
def jacobian():
    return jax.jit(jax.jacfwd(history, 1))(REST, np.zeros(DATES)).swapaxes(1, 2)


def test_a_first_order_path_from_a_displaced_distribution(expansion):
    local, path = expansion[0], PATHS[:, 0]
    change = linear_change(local, PATHS[:, :1], 0.3 * local.weights[:, None], 20)
    truth = jax.jit(lambda: jax.jvp(history, (REST, 0 * path), (0.3, path))[1])()
    assert miss(change.total[:, 0], truth[:20]) < 1e-10


def test_the_jacobian_by_date(expansion, jacobian):
    ours, bounded = jacobian_by_date(expansion[0], (0, 1), (0,), DATES, DATES)
    assert bounded and miss(ours[..., 0], jacobian) < 1e-10


def test_the_jacobian_in_the_time_basis(expansion, jacobian):
    basis = TimeBasis.of(fixed_basis(DATES), jnp.array([0.3 + 0.4j]), jnp.array(1.0))
    news, _, explodes = news_in_basis(expansion[0], basis.fixed)
    ours = jax.jit(Jacobian.of)(news, basis)
    values = basis.values(DATES)
    by_date = np.einsum("ta,sb,abo->tso", values, values, ours.matrix[..., 0])
    # J does not die out along its diagonal, so the basis holds it best at the first dates.
    assert not explodes and miss(by_date[:6, :6], jacobian[:6, :6]) < 1e-9


@pytest.mark.parametrize("room", [None, 0], ids=["kept", "in stretches"])
def test_the_second_order_source_of_two_directions(expansion, room, monkeypatch):
    dates = 20 if room is None else 30  # another shape, so that it is traced again
    if room is not None:
        monkeypatch.setattr(foreseen, "KEPT", room)
    local, pairs, shifts = expansion[0], ((0, 0), (0, 1), (1, 1)), np.array([0.0, 0.4])
    recursions = Recursions(*expansion, pairs, (0, 1))
    m, weights = local.weights[:, None, None] * shifts, np.zeros((dates, 3, 1))
    outlook = Outlook((PATHS[:, None],), np.ones(1, bool))
    ours = source_of(recursions, outlook, ((m,),), weights, (dates,)).totals[0][:20]

    def after(sizes):
        return history(REST + shifts @ sizes, PATHS @ sizes)[:20]

    truth = jax.jit(jax.hessian(after))(np.zeros(2))
    # The recursions start C at zero, so the square of a displacement is left to its own history.
    for k, (i, j) in enumerate(pairs[:2]):
        assert miss(ours[..., k], truth[..., i, j]) < 1e-8


@pytest.mark.parametrize("seed", range(3))
def test_the_steps_are_their_sparse_matrices(seed):
    rng = np.random.default_rng(seed)
    chain = hajax.Chain([1, 2], [[0.9, 0.1], [0.3, 0.7]])
    space = Space.of((chain,), 2 * (hajax.Grid(np.linspace(0, 1, 5), degree=3),))
    motion, n = space.motion(jnp.asarray(rng.uniform(0, 1, (50, 2)))), 50
    slopes, (m, direct) = rng.uniform(-0.3, 0.3, (n, 2, 2)), rng.normal(size=(2, n, 2))
    L = np.kron(motion.exogenous.T, np.eye(n)) @ motion.after(jnp.asarray(slopes)).todense()
    forward = Forward(motion, jnp.ones(n), jnp.asarray(slopes))
    assert miss(forward.unforced(m).ravel(), L @ m.ravel()) < 1e-13

    backward: Backward = forward.adjoint()
    lasting = backward.stationary(jnp.asarray(direct), jnp.ones((n, 2)))
    assert miss(lasting.ravel(), np.linalg.solve(np.eye(2 * n) - L.T, direct.ravel())) < 1e-9
