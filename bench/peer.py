"""The baseline Krusell-Smith economy in sequence-jacobian 1.0.0, for timing and comparison."""

import numpy as np
import sequence_jacobian as sj
from scipy.signal import lfilter
from sequence_jacobian.classes import JacobianDict, SteadyStateDict

BASELINE = dict(gamma=5.0, alpha=0.36, r=0.01, capital_output=10.8, rho_e=0.966, sd_e=0.13)
PHI, RHO_TFP, N_E, A_MAX = 35.0, 0.8, 7, 1000.0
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


def steady_state(n_a: int = 500, **changes: float) -> SteadyStateDict:
    """Calibrate beta so that households hold the capital stock."""
    p = BASELINE | changes
    spread = p["sd_e"] / np.sqrt(1 - p["rho_e"] ** 2)
    e_grid, _, Pi = sj.grids.markov_rouwenhorst(p["rho_e"], spread, N_E)
    calibration = {
        "K": p["capital_output"] ** (1 / (1 - p["alpha"])),
        "Z": 1.0,
        "alpha": p["alpha"],
        "delta": p["alpha"] / p["capital_output"] - p["r"],
        "phi": PHI,
        "gamma": p["gamma"],
        "e_grid": e_grid,
        "Pi": Pi,
        "a_grid": sj.grids.asset_grid(0.0, A_MAX, n_a),
    }
    steady = MODEL.solve_steady_state(
        calibration, {"beta": (0.95, 0.975)}, {"excess": 0.0}, solver="brentq", ttol=1e-9
    )
    steady["welfare"] = steady["U"] / (1 - steady["beta"])
    return steady


def household_jacobian(steady: SteadyStateDict, horizon: int, welfare: bool) -> JacobianDict:
    block = household_with_utility if welfare else household
    return block.jacobian(steady, ["R", "W"], ["A", "U"] if welfare else ["A"], T=horizon)


def responses(
    steady: SteadyStateDict, jacobian: JacobianDict, phi: float = PHI, rho_tfp: float = RHO_TFP
) -> dict[str, np.ndarray]:
    """To a unit innovation in tfp."""
    steady = steady.copy()
    steady["phi"] = phi
    extra = ["U"] if "U" in jacobian.outputs else []
    # The Jacobian stands in for the block. Passed as `Js`, it would be computed twice more.
    model = sj.create_model([jacobian, firm, equity, market])
    shock = {"Z": rho_tfp ** np.arange(jacobian.T)}
    paths = model.solve_impulse_linear(steady, ["K"], ["excess"], shock, [*AGGREGATES, *extra])
    found = {name: paths[name] for name in AGGREGATES}
    if extra:
        # Total V is the discounted sum of total utility, which saves a second backward variable.
        found["welfare"] = lfilter([1.0], [1.0, -steady["beta"]], paths["U"][::-1])[::-1]
    return found


def first_order(
    steady: SteadyStateDict, horizon: int = 400, welfare: bool = True
) -> dict[str, np.ndarray]:
    return responses(steady, household_jacobian(steady, horizon, welfare))
