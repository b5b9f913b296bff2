import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from economies import BrockMirman
from support import approx, difference

import hajax
from hajax.models import KrusellSmith


def summary(sol, shock):
    innovations = {shock: jnp.array([0.02, -0.01, 0.03])}
    return jnp.array(
        [
            sol.steady["K"],
            sol.impulse(shock)["K"][3],
            sol.curvature(shock, lag=1)["K"][2],
            sol.ergodic_mean()["K"],
            sol.variance()["C"],
            sol.simulate(innovations)["K"][-1],
        ]
    )


def small(alpha, throw=True):
    return summary(hajax.solve(BrockMirman(alpha=alpha), throw=throw), "z")


@pytest.mark.slow
def test_every_result_under_jit_vmap_jvp_and_grad():
    np.testing.assert_allclose(jax.jit(jax.vmap(small))(jnp.array([0.3, 0.4]))[1], small(0.4))
    truth = difference(small, 0.3, 1e-5)
    np.testing.assert_allclose(jax.jvp(small, (0.3,), (1.0,))[1], truth, rtol=1e-5)
    np.testing.assert_allclose(jax.jit(jax.jacrev(small))(0.3), truth, rtol=1e-5)


@pytest.mark.slow
def test_the_derivative_of_the_interactions_in_a_simulation():
    """Alone, since the first order would hide an error in them."""
    innovations, t = np.array([1.0, -2.0, 0.5, 0.0, 3.0, 1.0]), np.arange(1, 7)

    def ours(alpha):
        sol = hajax.solve(BrockMirman(alpha=alpha))
        second, first = (sol.simulate({"z": innovations}, order=k)["K"][-1] for k in (2, 1))
        return second - first

    def exact(alpha):
        log = innovations[::-1] @ (0.7**t - alpha**t) / (0.7 - alpha)
        return (0.95 * alpha) ** (1 / (1 - alpha)) * log**2 / 2

    assert jax.jvp(ours, (0.3,), (1.0,))[1] == approx(jax.grad(exact)(0.3), rel=1e-6)


@pytest.mark.slow
def test_a_batch_of_solutions_answers_for_each_member():
    batch = jax.jit(jax.vmap(lambda alpha: hajax.solve(BrockMirman(alpha))))(jnp.array([0.3, 0.4]))
    one = hajax.solve(BrockMirman(0.4))
    assert batch.ok.all() and batch.steady["K"][1] == approx(one.steady["K"])
    np.testing.assert_allclose(batch.curvature("z")["K"][1], one.curvature("z")["K"], atol=1e-12)


def test_a_second_derivative():
    def capital(alpha):
        return hajax.steady_state(BrockMirman(alpha=alpha))["K"]

    truth = jax.hessian(lambda alpha: (0.95 * alpha) ** (1 / (1 - alpha)))(0.3)
    assert jax.hessian(capital)(0.3) == approx(truth, rel=1e-8)


def test_a_model_is_a_pytree_of_its_parameters():
    gradient = jax.grad(lambda model: hajax.steady_state(model)["K"])(BrockMirman(unit=1))
    K = (0.3 * 0.95) ** (1 / 0.7)
    assert gradient.beta == approx(K / (0.7 * 0.95)) and gradient.rho == 0


def test_a_failure_raises_under_jit():
    @eqx.filter_jit
    def capital(beta):
        return hajax.solve(BrockMirman(beta=beta), order=1).impulse("z")["K"]

    assert np.isfinite(capital(jnp.array(0.95))).all()
    with pytest.raises(Exception, match="beta > 0"):
        jax.block_until_ready(capital(jnp.array(-1.0)))


@pytest.mark.slow
def test_a_failed_member_of_a_batch_harms_no_other():
    def mean(beta):
        sol = hajax.solve(BrockMirman(beta=beta), throw=False)
        return sol.ergodic_mean()["K"], sol.ok

    gradient, ok = jax.vmap(jax.grad(mean, has_aux=True))(jnp.array([0.95, -1.0]))
    assert ok.tolist() == [True, False] and np.isnan(gradient[1])
    assert gradient[0] == approx(difference(lambda b: mean(b)[0], 0.95, 1e-5), rel=1e-6)


def test_jit_vmap_and_grad_through_households_with_a_failed_member():
    def response(gamma):
        sol = hajax.solve(hajax.models.KrusellSmith(gamma=gamma), order=1, throw=False, check=False)
        return sol.impulse("tfp")["K"][10] * sol.steady["beta"]

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(response)))(np.array([2.0, -1.0, 4.0]))
    assert np.isnan(values[1]) and np.isnan(slopes[1])
    for k, gamma in (0, 2.0), (2, 4.0):
        assert values[k] == approx(response(gamma), rel=1e-8)
        assert slopes[k] == approx(difference(response, gamma, 1e-4), rel=1e-5)


def test_a_new_value_does_not_trace_again():
    calls = []

    class Counted(BrockMirman):
        def aggregate(self, X):
            calls.append(None)
            return super().aggregate(X)

    hajax.solve(Counted())
    traced = len(calls)
    hajax.solve(Counted(alpha=np.float64(0.25), beta=jnp.array(0.9), unit=2))
    assert len(calls) == traced > 0


def test_new_values_for_households_trace_and_compile_nothing():
    def read(**changes):
        sol = hajax.solve(hajax.models.KrusellSmith(**changes))
        return sol.impulse("tfp")["K"], sol.curvature("tfp")["K"], sol.ergodic_mean()["K"]

    def record(event, seconds, **_):
        events.append(event)

    events, before = [], read()
    jax.monitoring.register_event_duration_secs_listener(record)
    try:
        after = read(gamma=3, rho_e=np.float64(0.95), capital_output=9.0, sd_tfp=0.01)
        during = list(events)
        jax.jit(lambda x: x + 1)(1.0)
    finally:
        jax.monitoring.unregister_event_duration_listener(record)
    assert during == [] and any("trace" in event for event in events)
    assert after[2] != before[2]


@pytest.mark.slow
def test_the_derivative_of_a_late_date_is_clear_of_round_off():
    def late(sd_e):
        sol = hajax.solve(KrusellSmith(sd_e=sd_e), order=1, throw=False, check=False)
        return sol.impulse("tfp")["C"][390]

    assert jax.jvp(late, (0.13,), (1.0,))[1] == approx(difference(late, 0.13, 1e-6), rel=1e-6)
