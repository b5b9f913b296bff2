"""The Krusell-Smith economy on a histogram: prices, one household step, and steady states.

NumPy and numba only, so that it shares no code with the library it checks.
"""

from dataclasses import dataclass, replace
from math import comb

import numba
import numpy as np

Array = np.ndarray


@dataclass(frozen=True)
class Parameters:
    gamma: float = 5.0
    phi: float = 35.0
    alpha: float = 0.36
    r: float = 0.01
    capital_output: float = 10.8
    tau_theta: float = 0.0
    rho_tfp: float = 0.8
    sd_tfp: float = 0.014
    log_tfp: bool = False
    rho_e: float = 0.966
    sd_e: float = 0.13
    n_e: int = 7

    @property
    def capital(self) -> float:
        return self.capital_output ** (1 / (1 - self.alpha))


@dataclass(frozen=True)
class Households:
    """The discretised problem. The wedges are added to next period's Va and V."""

    p: Parameters
    grid: Array
    income: Array
    transition: Array
    beta: float
    wedge_Va: Array | float = 0.0
    wedge_V: Array | float = 0.0


@dataclass(frozen=True)
class Steady:
    hh: Households
    K: float
    Va: Array
    V: Array
    savings: Array
    mass: Array


def prices(p: Parameters, K: Array, theta: Array, K_lag: float, q_lag: float) -> dict[str, Array]:
    """Every aggregate that follows from paths of capital and productivity."""
    delta = p.alpha / p.capital_output - p.r
    before = np.append(K_lag, K[:-1])
    Y = (np.exp(theta) if p.log_tfp else 1 + theta) * before**p.alpha
    growth = K / before - 1
    cost = growth + delta + p.phi * growth**2 / 2
    q = 1 + p.phi * growth
    R = (q * (1 + growth) + p.alpha * Y / before - cost) / np.append(q_lag, q[:-1])
    W = (1 - p.alpha) * Y
    return {"K": K, "q": q, "R": R, "W": W, "C": Y - cost * before, "tau": p.tau_theta * theta}


def steady_prices(p: Parameters, K: float) -> dict[str, float]:
    return {k: float(v[0]) for k, v in prices(p, np.array([K]), np.zeros(1), K, 1.0).items()}


def rouwenhorst(rho: float, sd: float, n: int) -> tuple[Array, Array]:
    """Income levels with mean one, and their transitions: a sum of n - 1 two-state chains."""
    stay = (1 + rho) / 2
    transition = np.empty((n, n))
    for i in range(n):
        row = np.ones(1)
        for chain in range(n - 1):
            row = np.convolve(row, [1 - stay, stay] if chain < i else [stay, 1 - stay])
        transition[i] = row
    levels = np.exp(np.linspace(-1, 1, n) * sd * np.sqrt((n - 1) / (1 - rho**2)))
    shares = np.array([comb(n - 1, i) for i in range(n)]) / 2 ** (n - 1)
    return levels / (shares @ levels), transition


@numba.njit(error_model="numpy")
def _choose(grid: Array, c_chosen: Array, R: float, pay: Array) -> tuple[Array, Array]:
    """Savings and consumption on the grid, given the consumption that goes with each choice."""
    savings, c = np.empty_like(c_chosen), np.empty_like(c_chosen)
    for e in range(pay.size):
        j = 0
        for i in range(grid.size):
            cash = R * grid[i] + pay[e]
            while j < grid.size - 2 and grid[j + 1] + c_chosen[e, j + 1] < cash:
                j += 1
            low, high = grid[j] + c_chosen[e, j], grid[j + 1] + c_chosen[e, j + 1]
            a = max(grid[j] + (grid[j + 1] - grid[j]) * (cash - low) / (high - low), 0.0)
            savings[e, i], c[e, i] = a, cash - a
    return savings, c


@numba.njit(error_model="numpy")
def _lottery(grid: Array, savings: Array, mass: Array) -> Array:
    """Split each mass between the two points around its savings, which rise along the grid."""
    moved = np.zeros_like(mass)
    for e in range(mass.shape[0]):
        j = 0
        for i in range(grid.size):
            while j < grid.size - 2 and grid[j + 1] < savings[e, i]:
                j += 1
            up = mass[e, i] * min((savings[e, i] - grid[j]) / (grid[j + 1] - grid[j]), 1.0)
            moved[e, j] += mass[e, i] - up
            moved[e, j + 1] += up
    return moved


def step_back(
    hh: Households, Va: Array, R: float, W: float, tau: float = 0.0
) -> tuple[Array, Array, Array]:
    """One endogenous-grid step: today's Va, savings and consumption from tomorrow's Va."""
    c_chosen = ((hh.beta * hh.transition) @ (Va + hh.wedge_Va)) ** (-1 / hh.p.gamma)
    savings, c = _choose(hh.grid, c_chosen, R, W * ((1 - tau) * hh.income + tau))
    return R * c**-hh.p.gamma, savings, c


def step_forward(hh: Households, savings: Array, mass: Array) -> Array:
    return hh.transition.T @ _lottery(hh.grid, savings, mass)


def expect(hh: Households, savings: Array, f: Array) -> Array:
    """Next period's f at the chosen savings: the transpose of `step_forward`."""
    rows = zip(savings, hh.transition @ f, strict=True)
    return np.array([np.interp(a, hh.grid, row) for a, row in rows])


def utility(c: Array, gamma: float) -> Array:
    return np.log(c) if gamma == 1 else c ** (1 - gamma) / (1 - gamma)


def _settle(s: Steady, tolerance: float) -> Steady:
    """Stationary policies and masses at the prices of s.K, starting from those of s."""
    X, Va, mass = steady_prices(s.hh.p, s.K), s.Va, s.mass
    for _ in range(50_000):
        previous, (Va, savings, _) = Va, step_back(s.hh, Va, X["R"], X["W"])
        if np.abs(Va / previous - 1).max() < tolerance:
            break
    else:
        raise RuntimeError("the policies did not converge")
    for _ in range(2_000):
        for _ in range(50):
            previous, mass = mass, step_forward(s.hh, savings, mass)
        # Flushing the far tail avoids subnormal numbers, which are very slow.
        mass = np.where(mass < 1e-100, 0.0, mass) / mass.sum()
        if np.abs(mass - previous).sum() < tolerance:
            return replace(s, Va=Va, savings=savings, mass=mass)
    raise RuntimeError("the distribution did not converge")


def clear_market(s: Steady, unknown: str, step: float) -> Steady:
    """Move "beta" or "K" by the secant method until households hold the capital stock."""
    x, last, gap = (s.hh.beta if unknown == "beta" else s.K), None, 1e-3
    for _ in range(60):
        s = replace(s, hh=replace(s.hh, beta=x)) if unknown == "beta" else replace(s, K=x)
        # Far from the root a rough inner solution is enough.
        tolerance = float(np.clip(1e-3 * gap**2, 1e-13, 1e-9))
        s = _settle(s, tolerance)
        gap = float(np.log(np.vdot(s.mass, s.savings) / s.K))
        if abs(gap) < 2e-11 and tolerance == 1e-13:
            break
        if last is not None:
            step = -gap * (x - last[0]) / (gap - last[1])
        if unknown == "beta":  # savings are unbounded once beta R reaches one
            step = min(step, (1 / (1 + s.hh.p.r) - x) / 2)
        last, x = (x, gap), x + step
    else:
        raise RuntimeError("the asset market did not clear")
    hh, X = s.hh, steady_prices(s.hh.p, s.K)
    u = utility(step_back(hh, s.Va, X["R"], X["W"])[2], hh.p.gamma)
    V = u / (1 - hh.beta)
    for _ in range(int(np.log(1e-14) / np.log(hh.beta))):
        V = u + hh.beta * expect(hh, s.savings, V + hh.wedge_V)
    return replace(s, V=V)


def calibrate(p: Parameters, points: int, beta: float | None = None) -> Steady:
    """The steady state without aggregate risk; `beta` is an optional close guess."""
    income, transition = rouwenhorst(p.rho_e, p.sd_e, p.n_e)
    W = steady_prices(p, p.capital)["W"]
    # Even spacing near the borrowing limit, geometric from a quarter of the wage upwards.
    grid = W / 4 * np.expm1(np.linspace(0, np.log1p(100 * p.capital / (W / 4)), points))
    hh = Households(p, grid, income, transition, beta or 0.98 / (1 + p.r))
    Va = (0.03 * grid + W * income[:, None]) ** -p.gamma
    mass = np.ones_like(Va) * (grid < 2 * p.capital)
    guess = Steady(hh, p.capital, Va, np.zeros_like(Va), np.zeros_like(Va), mass / mass.sum())
    return clear_market(guess, "beta", 1e-5 if beta else 1e-3)
