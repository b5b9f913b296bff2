"""The Ramsey economies against a direct solve, the representative agent and published moments."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.signal import fftconvolve
from support import approx, miss

import hajax
from hajax.models import Ramsey, RamseyFiscal, RamseyRepresentative
from hajax.small_noise import Population, _economy, _path, _problem, _rule, solve
from hajax.small_noise._wiring import Both

pytestmark = pytest.mark.slow

FROZEN = dict(rho_skill=1.0, sd_skill=0.0, sd_transitory=0.0)


def responses(sol, shock):
    """In percent: the nominal rate, inflation, the wage and output."""
    moved, path = sol.impulse(shock), sol.path()
    logs = {name: moved[name] / path[name] for name in ("Q", "W", "N")}
    return (
        100 * sol.innovation_sd[shock] * np.array([-logs["Q"], moved["pi"], logs["W"], logs["N"]])
    )


def moments(sol):
    """Deviations and correlations at first order, as means over samples of 80 years."""
    draws = np.random.default_rng(0).normal(size=(2, 1, 2000, 180))
    kernels = np.array([responses(sol, shock) for shock in ("tfp", "elasticity")])[:, :, None]
    samples = fftconvolve(draws, kernels[..., :100], axes=-1).sum(axis=0)[..., 100:180]
    correlations = np.mean([np.corrcoef(sample) for sample in samples.swapaxes(0, 1)], axis=0)
    return samples.std(axis=-1).mean(axis=-1), correlations[np.tril_indices(4, -1)]


@pytest.fixture(scope="module")
def representative():
    return solve(RamseyRepresentative(), order=1)


def test_the_representative_agents_moments_are_near_table_4(representative):
    deviations, correlations = moments(representative)
    assert deviations == approx([0.87, 0.03, 1.18, 0.92], abs=0.04)
    assert correlations == approx([-0.01, -0.09, -0.32, -0.98, -0.09, 0.24], abs=0.05)


@pytest.mark.long
def test_identical_households_get_the_representative_agents_plan():
    twin, start = RamseyRepresentative(), {"La": 0.002, "tfp": 0.02, "elasticity": -0.05}
    model = Ramsey(tax_labour=twin.tax_labour, spending=twin.spending, **FROZEN)
    ours, theirs = solve(model, Population(start, [1, 2])), solve(twin, Population(start))
    innovations = {"tfp": [0.01, -0.02, 0.0], "elasticity": [0.0, 0.04, -0.08]}
    histories = ours.simulate(innovations), theirs.simulate(innovations)
    for name in ("Q", "pi", "W", "N", "C", "La"):
        assert miss(histories[0][name], histories[1][name]) < 1e-7, name


def test_heterogeneous_households_make_inflation_a_tool_of_insurance(representative):
    sol = solve(Ramsey(**FROZEN), order=1)
    path, population = sol.path(), sol.population
    assert miss(path["N"], np.full(200, 0.94581179)) < 1e-8
    assert path["Xi"][0] == approx(0.80597869, abs=1e-8)
    assert np.abs(path["pi"]).max() < 1e-10  # the plan rests from its first date
    covariance = np.cov(
        [population[k] for k in ("shares", "b")], aweights=population.weights, ddof=0
    )
    assert np.sqrt(covariance[0, 0]) == approx(2.59, abs=0.005)
    assert responses(sol, "tfp")[:, 0] == approx([0.119, -0.131, -0.827, 0.503], abs=5e-4)
    assert responses(sol, "elasticity")[:, 0] == approx([0.241, -0.080, 0.367, 0.056], abs=5e-4)
    deviations, correlations = moments(sol)
    assert deviations[1] > 4 * moments(representative)[0][1]
    assert correlations[0] < -0.3 and correlations[2] > 0.3  # of inflation with the rate, the wage


def test_the_fiscal_plan_rests_with_its_population():
    path = solve(RamseyFiscal(**FROZEN), order=1).path()
    assert np.abs([path["R"] - 1, path["W"] - 0.76 * 5 / 6]).max() < 1e-6


def test_every_household_finds_its_lasting_rule():
    """Among so many, some arbitrary start is likely to meet a nearly singular matrix."""
    rng, n = np.random.default_rng(0), 5000
    economy = _economy.Economy.of(Ramsey(), 2)
    ends = [(-1, 5), (0, 0.3), (-1, 1.5), (0, 0), (0.3, 3), (0.3, 3)]
    assert economy.wiring.own.labels == ("b", "kappa", "skill", "transitory", "shares", "pareto")
    start = Both(rng.uniform(*np.transpose(ends), (n, 6)), np.zeros(4))
    problem = _problem.Problem(economy, start, np.full(n, 1 / n))

    @jax.jit
    def slopes(problem):
        guess = _path.guess_path(problem, 2)
        at = problem.wiring.along(problem.complete(guess, jnp.zeros((n, 10, 6))), problem.weights)
        return _rule.lasting_slope(economy, at.own[-1], 1 + jnp.abs(guess.own[0]))

    found = slopes(problem)
    assert np.abs(found[:, 0, 1]).max() < 1e-9  # consumption does not depend on a multiplier
    assert np.abs(found[:, economy.wiring.own.variables.index("b"), 0] - 1).max() < 1e-3


DATES, BETA, RISK = 45, 0.7, 0.005
MASS = np.array([0.5, 0.3, 0.2])
TYPES = {
    "b": np.array([-0.3, 0.1, 0.6]),
    "skill": np.array([-0.2, 0.2, 0.1]),
    "shares": np.array([0.6, 0.8, 2.3]),
    "pareto": np.array([0.65, 1.1, 1.725]),
}


def surprised_once(base):
    class Once(base):
        """Productivity has an innovation at date 1 alone."""

        def shocks(self):
            others = {name: hajax.AR1(0.0, 0.0) for name in ("elasticity", "first")}
            return others | {"surprise": hajax.AR1(0.0, RISK)}

        def aggregate(self, X):
            law = X.tfp - self.rho_tfp * X.lag.tfp - X.lag.first * X.surprise
            return super().aggregate(X) | {"tfp": law}

        def aggregate_guess(self):
            return super().aggregate_guess() | {"tfp": 0.0}

    return Once(beta=BETA, rho_skill=0.8, sd_skill=0.0, sd_transitory=0.0)


def direct_plan(model, fiscal):
    """Maximises welfare on a tree that forks at date 1, with no first-order condition by hand.

    Rows are date 0, then each branch. The economy ends after `DATES`, with all debts paid.
    """
    dates = np.concatenate([[0], *2 * [np.arange(1, DATES)]])
    sign = np.repeat([0, 1, -1], [1, DATES - 1, DATES - 1])
    parent, last = np.where(dates > 1, np.arange(len(dates)) - 1, 0), dates == DATES - 1
    chance = np.where(dates == 0, 1, 0.5)
    expect = (parent == np.arange(len(dates))[:, None]) * (dates > 0) * chance / chance[:, None]

    def lagrangian(unknowns, risk):
        plan, multipliers = jnp.split(unknowns, [13 * len(dates)])
        c, n, b, (Q, pi, W, T) = (*jnp.split(plan.reshape(13, -1), [3, 6, 9]),)
        tfp = sign * risk * model.rho_tfp ** (dates - 1.0)
        e = jnp.exp(tfp + TYPES["skill"][:, None] * model.rho_skill**dates)
        C, N, U = MASS @ c, MASS @ (e * n), c**-model.nu
        costs = 0 if fiscal else model.psi * pi**2 / 2
        wage = W if fiscal else (1 - model.tax_labour) * W
        dividends = 0 if fiscal else (1 - model.tax_dividends) * ((1 - W) * N - costs)
        claims = jnp.where(dates == 0, TYPES["b"][:, None], b[:, parent]) * (payoff := 1 / (1 + pi))
        pricing = C**-model.nu * pi * (1 + pi)
        constraints = [
            c + Q * b - wage * e * n - T - TYPES["shares"][:, None] * dividends - claims,
            jnp.where(last, b, Q * U - BETA * (U * payoff) @ expect.T),
            wage * e * U - n**model.g,
            N - costs - C - model.spending,
            (MASS @ b)[~last],
        ]
        if fiscal:  # pi stands for the tax on bonds
            constraints.append(Q - BETA)
        else:
            margin = C**-model.nu * N * (1 - model.Phi + model.Phi * W)
            constraints += [
                margin + model.psi * (BETA * expect @ pricing - pricing),
                Q[last] - BETA,
            ]
        weights = [chance * BETA**dates] * 4 + [(chance * BETA**dates)[~last]]
        weights += [chance * BETA**dates, BETA**DATES]
        weighed = jnp.concatenate(
            [(w * g).ravel() for w, g in zip(weights, constraints, strict=False)]
        )
        utility = c ** (1 - model.nu) / (1 - model.nu) - n ** (1 + model.g) / (1 + model.g)
        welfare = (MASS * TYPES["pareto"]) @ utility @ (chance * BETA**dates)
        return welfare + multipliers @ weighed

    flat = [*3 * [0.8], *3 * [0.95], *TYPES["b"], BETA, 0.0, 0.7, 0.1]
    unknowns = np.concatenate([np.repeat(flat, len(dates)), np.zeros(12 * len(dates) - 2 * fiscal)])
    gradient, hessian = jax.jit(jax.grad(lagrangian)), jax.jit(jax.hessian(lagrangian))

    def plan(risk):
        for _ in range(30):
            matrix = np.asarray(hessian(unknowns, risk))
            rows = np.abs(matrix).max(axis=1)
            step = np.linalg.solve(matrix / rows[:, None], gradient(unknowns, risk) / rows)
            unknowns[:] -= step / max(1, 5 * np.abs(step[: 6 * len(dates)]).max())
            if np.abs(step).max() < 1e-9:
                rows = unknowns[: 13 * len(dates)].reshape(13, -1).copy()
                named = {"c": rows[:3].T, "b": rows[6:9].T, "W": rows[11], "T": rows[12]}
                return named | (
                    {"R": 1 / (1 + rows[10])} if fiscal else {"Q": rows[9], "pi": rows[10]}
                )
        raise AssertionError("The direct solve did not converge.")

    return plan


@pytest.mark.parametrize("base", [Ramsey, pytest.param(RamseyFiscal, marks=pytest.mark.long)])
def test_three_types_against_a_direct_solve(base):
    model, options = surprised_once(base), dict(horizon=60, risk_dates=30)
    plan = direct_plan(model, base is RamseyFiscal)
    calm, risky = plan(0.0), plan(RISK)
    sol = solve(model, Population(TYPES | {"first": 1.0}, MASS), **options)
    later = solve(model, sol.step(), **options)
    for name, values in calm.items():
        assert sol.derivative(name) == approx(values[0], abs=1e-5), name
        if values.ndim == 1:
            assert sol.path()[name][:10] == approx(values[:10], abs=1e-5), name
        risk = sol.derivative(name, ["sigma", "sigma"]) / 2
        assert miss(risk, risky[name][0] - values[0]) < 0.01, name
        up, down = risky[name][[1, DATES]]
        assert miss(RISK * later.derivative(name, ["surprise"]), (up - down) / 2) < 0.002, name
