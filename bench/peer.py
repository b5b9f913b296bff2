"""The baseline Krusell-Smith economy in sequence-jacobian 1.0.0, for timing and comparison."""

import numpy as np
import sequence_jacobian as sj
from scipy.signal import lfilter
from sequence_jacobian.classes import SteadyStateDict

GAMMA, PHI, ALPHA, RATE, CAPITAL_OUTPUT = 5.0, 35.0, 0.36, 0.01, 10.8
RHO_TFP, RHO_E, SD_E, N_E, A_MAX = 0.8, 0.966, 0.13, 7, 1000.0
AGGREGATES = ("K", "R", "W", "q", "Y", "C", "I")

# Blocks carry no annotations: sequence-jacobian reads their names from the source text.


def first_guess(a_grid, e_grid, R, W, gamma):
    Va = R * (0.03 * a_grid + W * e_grid[:, None]) ** -gamma
    return Va


@sj.het(exogenous="Pi", policy="a", backward="Va", backward_init=first_guess)
def household(Va_p, a_grid, e_grid, R, W, beta, gamma):
    c_next = (beta * Va_p) ** (-1 / gamma)
    cash = R * a_grid + W * e_grid[:, None]
    a = sj.interpolate.interpolate_y(c_next + a_grid, cash, a_grid)
    sj.misc.setmin(a, a_grid[0])
    Va = R * (cash - a) ** -gamma
    return Va, a


def utility(a, a_grid, e_grid, R, W, gamma):
    u = (R * a_grid + W * e_grid[:, None] - a) ** (1 - gamma) / (1 - gamma)
    return u


@sj.simple
def firm(K, Z, alpha, delta, phi):
    Y = Z * K(-1) ** alpha
    W = (1 - alpha) * Y
    iota = K / K(-1) - 1 + delta
    cost = iota + phi * (iota - delta) ** 2 / 2
    q = 1 + phi * (iota - delta)
    I = iota * K(-1)
    C = Y - cost * K(-1)
    payoff = q * (1 - delta + iota) + alpha * Y / K(-1) - cost
    return Y, W, q, I, C, payoff


@sj.simple
def equity(payoff, q):
    R = payoff / q(-1)
    return R


@sj.simple
def market(A, q, K):
    excess = A - q * K
    return excess


household_with_utility = household.add_hetoutputs([utility])
MODEL = sj.create_model([household_with_utility, firm, equity, market])


def steady_state(n_a: int = 500) -> SteadyStateDict:
    """Calibrate beta so that households hold the capital stock."""
    e_grid, _, Pi = sj.grids.markov_rouwenhorst(RHO_E, SD_E / np.sqrt(1 - RHO_E**2), N_E)
    calibration = {
        "K": CAPITAL_OUTPUT ** (1 / (1 - ALPHA)),
        "Z": 1.0,
        "alpha": ALPHA,
        "delta": ALPHA / CAPITAL_OUTPUT - RATE,
        "phi": PHI,
        "gamma": GAMMA,
        "e_grid": e_grid,
        "Pi": Pi,
        "a_grid": sj.grids.asset_grid(0.0, A_MAX, n_a),
    }
    steady = MODEL.solve_steady_state(
        calibration, {"beta": (0.95, 0.975)}, {"excess": 0.0}, solver="brentq", ttol=1e-9
    )
    steady["welfare"] = steady["U"] / (1 - steady["beta"])
    return steady


def first_order(
    steady: SteadyStateDict, horizon: int = 400, welfare: bool = True
) -> dict[str, np.ndarray]:
    """Responses to a unit innovation in tfp, household Jacobians included."""
    block = household_with_utility if welfare else household
    extra = ["U"] if welfare else []
    jacobian = block.jacobian(steady, ["R", "W"], ["A", *extra], T=horizon)
    # The Jacobian stands in for the block. Passed as `Js`, it would be computed twice more.
    model = sj.create_model([jacobian, firm, equity, market])
    shock = {"Z": RHO_TFP ** np.arange(horizon)}
    paths = model.solve_impulse_linear(steady, ["K"], ["excess"], shock, [*AGGREGATES, *extra])
    responses = {name: paths[name] for name in AGGREGATES}
    if welfare:
        # Total V is the discounted sum of total utility, which saves a second backward variable.
        responses["welfare"] = lfilter([1.0], [1.0, -steady["beta"]], paths["U"][::-1])[::-1]
    return responses
