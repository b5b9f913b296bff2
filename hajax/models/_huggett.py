"""The endowment economy of Bhandari, Evans, Golosov and Sargent (2021), appendix A.4."""

from typing import Any

import jax.numpy as jnp
import numpy as np

import hajax


def bond_holders() -> "hajax.small_noise.Population":
    """150 points of a standard normal within three deviations."""
    bonds = np.linspace(-3, 3, 150)
    return hajax.small_noise.Population({"b": bonds}, np.exp(-(bonds**2) / 2))


class Huggett(hajax.Model):
    """Annual. Households with utility -exp(-gamma c) trade a real bond, without a limit.

    A finite sample's claims do not quite sum to zero. An equal tax pays for what is left over.
    """

    beta: float = 0.96
    gamma: float = 1.0  # absolute risk aversion
    sd_income: float = 0.2
    sd_endowment: float = 0.02

    def states(self) -> dict[str, Any]:
        return {"income": hajax.AR1(0.0, self.sd_income)}

    def shocks(self) -> dict[str, Any]:
        return {"endowment": hajax.AR1(0.0, self.sd_endowment)}

    def population(self) -> "hajax.small_noise.Population":
        return bond_holders()

    def household(self, x: hajax.Variables, X: hajax.Variables) -> dict[str, Any]:
        resources = 1 + x.income + X.endowment + x.lag.b - X.total.lag.b
        return {
            "budget": x.c + X.Q * x.b - resources,
            "euler": self.beta * jnp.exp(-self.gamma * (x.lead.c - x.c)) - X.Q,
        }

    def aggregate(self, X: hajax.Variables) -> dict[str, Any]:
        return {"bonds": X.total.b}

    def household_guess(self, x: hajax.Variables, X: hajax.Variables) -> dict[str, Any]:
        return {"c": 1 + (1 - self.beta) * x.lag.b, "b": x.lag.b}

    def aggregate_guess(self) -> dict[str, Any]:
        return {"Q": self.beta}

    def requirements(self) -> dict[str, Any]:
        return {"0 < beta < 1": (self.beta > 0) & (self.beta < 1), "gamma > 0": self.gamma > 0}

    def default_horizon(self) -> int:
        return 150
