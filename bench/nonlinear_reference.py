"""Reference numbers for the Krusell-Smith economy, made without any perturbation formula.

    python bench/nonlinear_reference.py NAME

writes tests/reference/krusell_smith_NAME.json. Series start at date 0, in levels, per unit of
the innovation, and before the factor 1/2 of the second-order expansion.

- impulse, curvature_lag0: differences of nonlinear perfect-foresight paths after a surprise of
  plus and minus one standard deviation.
- curvature_lag1, curvature_lag8: cross differences, dated from a second surprise.
- risk, risk_limit: the response to a lasting wedge in expectations, equal to the second
  difference of the household's value and marginal value on impact.
- ergodic_gap: the ergodic mean minus the steady state.
"""

import argparse
import json
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np
from histogram import (
    Array,
    Parameters,
    Steady,
    calibrate,
    clear_market,
    expect,
    prices,
    steady_prices,
    step_back,
    step_forward,
    utility,
)
from scipy.linalg import lu_factor, lu_solve

NAMES = ("K", "R", "C", "welfare")
DATES = 200
LAGS = (1, 8)
COARSE_POINTS = 400
WEDGE_SCALE = 0.02  # small enough for the response to the wedge to be linear

# Each calibration comes with a horizon over which its slowest root dies out.
CALIBRATIONS = {
    "baseline": (Parameters(), 1000),
    "tight": (
        Parameters(
            gamma=2.0, phi=5.0, alpha=0.2, r=0.005, capital_output=2.5, rho_tfp=0.9, sd_tfp=0.01
        ),
        400,
    ),
    "slow": (Parameters(gamma=2.0, phi=125.0), 2000),
    "taxed": (
        Parameters(gamma=3.0, phi=15.0, tau_theta=-1.0, log_tfp=True, rho_tfp=0.9, sd_tfp=0.01),
        1000,
    ),
    "log_utility": (Parameters(gamma=1.0, phi=10.0, capital_output=6.0, alpha=0.3, n_e=5), 800),
    "poor": (
        Parameters(
            gamma=3.0,
            phi=8.0,
            alpha=0.25,
            r=0.005,
            capital_output=3.5,
            rho_e=0.95,
            sd_e=0.15,
            rho_tfp=0.85,
            sd_tfp=0.01,
        ),
        400,
    ),
    "poorest": (
        Parameters(
            gamma=1.5,
            phi=2.0,
            alpha=0.15,
            r=0.0075,
            capital_output=1.5,
            rho_e=0.93,
            sd_e=0.16,
            rho_tfp=0.7,
            sd_tfp=0.007,
        ),
        400,
    ),
    "averse": (Parameters(gamma=7.0, phi=32.0), 1200),
}


@dataclass(frozen=True)
class State:
    """What a date inherits: the histogram, and last period's capital and its price."""

    mass: Array
    K: float
    q: float


@dataclass(frozen=True)
class Transition:
    series: Array  # one row for each of NAMES
    Va: Array  # on impact
    V: Array
    states: dict[int, State]  # at each of LAGS


def newton_step(s: Steady, horizon: int) -> Callable[[Array], Array]:
    """Map excess savings to a correction of capital. It sets the speed, never the answer."""
    hh, h, X = s.hh, 1e-6, steady_prices(s.hh.p, s.K)
    outlook = [s.savings]
    for _ in range(horizon - 2):
        outlook.append(expect(hh, s.savings, outlook[-1]))
    outlook = np.reshape(outlook, (horizon - 1, -1))
    Va_0, savings_0, _ = step_back(hh, s.Va, X["R"], X["W"])
    mass_0 = step_forward(hh, savings_0, s.mass)

    K, calm = np.full(horizon, s.K), np.zeros(horizon)
    flat = prices(hh.p, K, calm, s.K, 1.0)
    K[0] += h
    bumped = prices(hh.p, K, calm, s.K, 1.0)
    slope = {k: (bumped[k] - flat[k]) / h for k in flat}

    matrix = -np.eye(horizon) * (1 + s.K * slope["q"][0])
    matrix -= np.eye(horizon, k=-1) * s.K * slope["q"][1]
    for price in ("R", "W"):
        # Savings at each date after news of this price at each date.
        effect, moved = np.empty((horizon, horizon)), np.empty((horizon, s.mass.size))
        Va, now = s.Va, {**X, price: X[price] + h}
        for t in range(horizon):
            Va, savings, _ = step_back(hh, Va, now["R"], now["W"])
            effect[0, t] = np.vdot(s.mass, savings - savings_0) / h
            moved[t] = (step_forward(hh, savings, s.mass) - mass_0).ravel() / h
            Va, now = Va - Va_0 + s.Va, X
        effect[1:] = outlook @ moved.T
        for t in range(1, horizon):
            effect[t, 1:] += effect[t - 1, :-1]
        for lag in range(3):  # capital reaches prices for three dates
            matrix[:, : horizon - lag] += slope[price][lag] * effect[:, lag:]
    factors = lu_factor(matrix)
    return lambda excess: -lu_solve(factors, excess)


def transition(
    start: State, end: Steady, theta: float, K: Array, correct: Callable[[Array], Array]
) -> Transition:
    """The perfect-foresight path from `start` and productivity `theta`, given a guess of K."""
    hh, horizon = end.hh, K.size
    thetas = theta * hh.p.rho_tfp ** np.arange(horizon)
    savings = np.empty((horizon, *end.mass.shape))
    targets, steps = [], []
    for _ in range(40):
        X, Va = prices(hh.p, K, thetas, start.K, start.q), end.Va
        for t in reversed(range(horizon)):
            Va, savings[t], _ = step_back(hh, Va, X["R"][t], X["W"][t], X["tau"][t])
        mass, assets = start.mass, np.empty(horizon)
        for t in range(horizon):
            assets[t] = np.vdot(mass, savings[t])
            mass = step_forward(hh, savings[t], mass)
        step = correct(assets - X["q"] * K)
        if np.abs(step).max() < 1e-10 * end.K:
            break
        # Anderson mixing makes up for the coarse, steady-state Newton matrix.
        targets.append(K + step)
        steps.append(step)
        weights = np.linalg.lstsq(np.diff(steps, axis=0).T, step, rcond=1e-10)[0]
        K = targets[-1] - weights @ np.diff(targets, axis=0)
    else:
        raise RuntimeError("the path did not converge")

    # Total V obeys its own recursion, so V itself is kept for the date of impact alone.
    mass, states, flow, V = start.mass, {}, np.empty(horizon), end.V
    felicity = np.empty_like(savings)
    for t in range(horizon):
        if t in LAGS:
            states[t] = State(mass, K[t - 1], X["q"][t - 1])
        pay = X["W"][t] * ((1 - X["tau"][t]) * hh.income[:, None] + X["tau"][t])
        felicity[t] = utility(X["R"][t] * hh.grid + pay - savings[t], hh.p.gamma)
        flow[t] = np.vdot(mass, felicity[t])
        mass = step_forward(hh, savings[t], mass)
        flow[t] += hh.beta * np.sum(mass * hh.wedge_V)
    X["welfare"], total = np.empty(horizon), np.vdot(mass, V)
    for t in reversed(range(horizon)):
        X["welfare"][t] = total = flow[t] + hh.beta * total
        V = felicity[t] + hh.beta * expect(hh, savings[t], V + hh.wedge_V)
    return Transition(np.array([X[name] for name in NAMES]), Va, V, states)


def levels(s: Steady) -> Array:
    X = {**steady_prices(s.hh.p, s.K), "welfare": np.vdot(s.mass, s.V)}
    return np.array([X[name] for name in NAMES])


def table(values: Array) -> dict[str, float | list[float]]:
    """Name the rows, keep the first dates, and round to seven significant digits."""
    rounded = np.vectorize(lambda x: float(f"{x:.7g}"))
    kept = values[:, :DATES] if values.ndim == 2 else values
    return dict(zip(NAMES, rounded(kept).tolist(), strict=True))


def reference(p: Parameters, points: int, horizon: int) -> dict[str, object]:
    coarse = calibrate(p, COARSE_POINTS)
    correct = newton_step(coarse, horizon)
    s = calibrate(p, points, coarse.hh.beta)
    top = s.mass[:, s.hh.grid > s.hh.grid[-1] / 2].sum()
    if top > 1e-9:
        raise RuntimeError(f"the upper half of the asset range holds a mass of {top:.1e}")
    sd, rest, flat = p.sd_tfp, State(s.mass, s.K, 1.0), np.full(horizon, s.K)

    up = transition(rest, s, sd, flat, correct)
    down = transition(rest, s, -sd, 2 * flat - up.series[0], correct)
    impulse = (up.series - down.series) / (2 * sd)
    curvature = (up.series + down.series - 2 * levels(s)[:, None]) / sd**2
    # The last dates feel the terminal condition, so the decay is read before them.
    left = abs(impulse[0, horizon * 9 // 10]) / np.abs(impulse[0]).max()
    print(f"mass in the upper half of the range {top:.0e}, response of K left {left:.0e}")
    if left > 1e-3:
        raise RuntimeError("the horizon is too short for the slowest root")
    result = {
        "parameters": asdict(p),
        "beta": s.hh.beta,
        "constrained_share": float(s.mass[s.savings == 0].sum()),
        "steady": table(levels(s)),
        "impulse": table(impulse),
        "curvature_lag0": table(curvature),
    }

    for lag in LAGS:
        cross = np.zeros_like(impulse)
        for first, earlier in ((1, up), (-1, down)):
            under_way = np.pad(earlier.series[0, lag:], (0, lag), "edge")
            for second, later in ((1, up), (-1, down)):
                theta = sd * (first * p.rho_tfp**lag + second)
                guess = under_way + later.series[0] - s.K
                path = transition(earlier.states[lag], s, theta, guess, correct)
                cross += first * second * path.series
        result[f"curvature_lag{lag}"] = table(cross / (4 * sd**2))

    wary = replace(
        s.hh,
        wedge_Va=WEDGE_SCALE * (up.Va + down.Va - 2 * s.Va),
        wedge_V=WEDGE_SCALE * (up.V + down.V - 2 * s.V),
    )
    # The wedge never ends, so its path must end in a steady state of its own.
    end = clear_market(replace(s, hh=wary), "K", 1e-5 * s.K)
    path = transition(rest, end, 0.0, flat, correct)
    limit = (levels(end) - levels(s)) / WEDGE_SCALE
    result["risk"] = table((path.series - levels(s)[:, None]) / WEDGE_SCALE)
    result["risk_limit"] = table(limit)
    result["ergodic_gap"] = table((curvature.sum(axis=1) * sd**2 + limit) / 2)
    return result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("name", choices=CALIBRATIONS)
    parser.add_argument("--points", type=int, default=3500, help="size of the asset grid")
    parser.add_argument("--horizon", type=int, help="default: the calibration's own")
    parser.add_argument(
        "--directory", type=Path, default=Path(__file__).resolve().parents[1] / "tests/reference"
    )
    args = parser.parse_args()
    p, horizon = CALIBRATIONS[args.name]
    if args.horizon is not None and args.horizon < DATES:
        parser.error(f"--horizon must be at least {DATES}")
    result = reference(p, args.points, args.horizon or horizon)
    args.directory.mkdir(parents=True, exist_ok=True)
    file = args.directory / f"krusell_smith_{args.name}.json"
    file.write_text(json.dumps(result, separators=(",", ":")) + "\n")


if __name__ == "__main__":
    main()
