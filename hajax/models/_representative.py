"""The representative-agent twin of the Krusell-Smith economy."""

from typing import Any

import hajax
from hajax.models._krusell_smith import KrusellSmith


class KrusellSmithRepresentative(KrusellSmith):
    """One household, with mean income and no borrowing limit. Its `c`, `a` and `V` are aggregates.

    `beta` is calibrated to the same return, so capital is the same. The parameters of income risk,
    of the grid and of the tax have no effect.
    """

    def states(self) -> dict[str, Any]:
        return {}

    def household(self, x: hajax.Variables, X: hajax.Variables) -> dict[str, Any]:
        return {}

    def aggregate(self, X: hajax.Variables) -> dict[str, Any]:
        return super().aggregate(X) | {
            "budget": X.c + X.a - X.R * X.lag.a - X.W,
            "euler": self.beta * X.lead.R * (X.lead.c / X.c) ** -self.gamma - 1,
            "value": X.V - hajax.crra(X.c, self.gamma) - self.beta * X.lead.V,
        }

    def household_guess(self, x: hajax.Variables, X: hajax.Variables) -> dict[str, Any]:
        return {}

    def aggregate_guess(self) -> dict[str, Any]:
        guess = super().aggregate_guess()
        return guess | {"a": guess["K"], "c": guess["C"], "V": 0.0}

    def parameter_guess(self) -> dict[str, Any]:
        return {"beta": 1 / (1 + self.r)}
