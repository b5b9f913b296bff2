"""The growth economies of Mertens and Judd, for `hajax.symmetric.solve`."""

from typing import Any

import hajax


class MertensJudd(hajax.Model):
    """Quarterly; sections 2 and 4.1 of the published paper. Households save in capital.

    Labour income is the wage times `psi` over its mean across households. The penalty
    nu / 2 (1 - sigma) (k - mean k)^2 makes households alike without risk, and vanishes with it.
    """

    households: float | None = 324_420_000
    gamma: float = 1.0  # risk aversion
    beta: float = 0.99
    alpha: float = 0.36
    delta: float = 0.025
    nu: float = 1e-6
    rho_z: float = 0.75
    sd_z: float = 0.00661  # of the innovation
    # psi' = psi_constant + rho_psi psi + (sd_psi - sd_psi_slope psi) theta, with theta standard
    psi_constant: float = 0.4
    rho_psi: float = 0.55555
    sd_psi: float = 0.48989
    sd_psi_slope: float = 0.28381

    @property
    def steady_capital(self) -> float:
        return (self.alpha / (1 / self.beta - 1 + self.delta)) ** (1 / (1 - self.alpha))

    def states(self) -> dict[str, Any]:
        def deviation(x: hajax.Variables, X: hajax.Variables) -> Any:
            return self.sd_psi - self.sd_psi_slope * x.psi

        mean = self.psi_constant / (1 - self.rho_psi)
        return {"psi": hajax.Process(self.rho_psi, 1.0, mean, scale=deviation)}

    def shocks(self) -> dict[str, Any]:
        return {"z": hajax.Process(self.rho_z, self.sd_z, mean=1.0)}

    def _resources(self, x: hajax.Variables, X: hajax.Variables) -> Any:
        return X.R * x.lag.k + X.W * x.psi / X.total.psi

    def _euler(self, x: hajax.Variables, payoff: Any, penalty: Any) -> Any:
        """For an asset that costs one, with this marginal penalty on holding it."""
        return self.beta * (payoff * x.lead.c**-self.gamma - penalty) * x.c**self.gamma - 1

    def household(self, x: hajax.Variables, X: hajax.Variables) -> dict[str, Any]:
        return {
            "budget": x.c + x.k - self._resources(x, X),
            "euler": self._euler(x, X.lead.R, self.nu * (1 - X.sigma) * (x.k - X.K)),
        }

    def aggregate(self, X: hajax.Variables) -> dict[str, Any]:
        return {
            "output": X.Y - X.z * X.total.lag.k**self.alpha,
            "return": X.R - (1 - self.delta + self.alpha * X.Y / X.total.lag.k),
            "wage": X.W - (1 - self.alpha) * X.Y,
            "capital": X.K - X.total.k,
            "consumption": X.C - X.total.c,
        }

    def household_guess(self, x: hajax.Variables, X: hajax.Variables) -> dict[str, Any]:
        return {"c": X.C, "k": X.K}

    def aggregate_guess(self) -> dict[str, Any]:
        K = self.steady_capital
        Y = K**self.alpha
        return dict(Y=Y, R=1 / self.beta, W=(1 - self.alpha) * Y, K=K, C=Y - self.delta * K)

    def requirements(self) -> dict[str, Any]:
        return {
            "gamma > 0": self.gamma > 0,
            "0 < beta < 1": (self.beta > 0) & (self.beta < 1),
            "0 < alpha < 1": (self.alpha > 0) & (self.alpha < 1),
            "0 <= delta <= 1": (self.delta >= 0) & (self.delta <= 1),
            "psi_constant > 0": self.psi_constant > 0,
        }


class MertensJuddBonds(MertensJudd):
    """Annual; sections 2 and 5.1 of the working paper. It adds a bond and a borrowing penalty.

    A bond `b` costs `q`, pays one, and is in zero net supply. With k* the steady state's capital,
    the penalty is nu_borrowing / (k + b - lowest)^2 + nu (k - k*)^2 + nu_bonds (1 - sigma) b^2,
    plus the linear term that puts its minimum at the steady state.
    """

    households: float | None = 100
    gamma: float = 2.0
    beta: float = 0.95
    alpha: float = 1 / 3
    delta: float = 0.1
    nu: float = 0.01
    nu_borrowing: float = 3.0
    nu_bonds: float = 1e-5
    lowest: float = -0.1

    def household(self, x: hajax.Variables, X: hajax.Variables) -> dict[str, Any]:
        room, usual_room = x.k + x.b - self.lowest, self.steady_capital - self.lowest
        on_wealth = 2 * self.nu_borrowing * (usual_room**-3 - room**-3)
        on_capital = 2 * self.nu * (x.k - self.steady_capital)
        on_bonds = 2 * self.nu_bonds * (1 - X.sigma) * x.b
        return {
            "budget": x.c + x.k + X.q * x.b - self._resources(x, X) - x.lag.b,
            "euler": self._euler(x, X.lead.R, on_wealth + on_capital),
            "bond euler": self._euler(x, 1 / X.q, (on_wealth + on_bonds) / X.q),
        }

    def aggregate(self, X: hajax.Variables) -> dict[str, Any]:
        return super().aggregate(X) | {"bonds": X.total.b}

    def household_guess(self, x: hajax.Variables, X: hajax.Variables) -> dict[str, Any]:
        return super().household_guess(x, X) | {"b": 0.0}

    def aggregate_guess(self) -> dict[str, Any]:
        return super().aggregate_guess() | {"q": self.beta}

    def requirements(self) -> dict[str, Any]:
        below = self.lowest < self.steady_capital
        return super().requirements() | {"lowest is below the steady state's capital": below}
