"""The Krusell-Smith economy with a choice between equity and a bond, from section 5.3.3 of BBEG."""

from typing import Any

import hajax
from hajax.models._krusell_smith import KrusellSmith


class KrusellSmithBonds(KrusellSmith):
    """Households split `a` between the fund's `equity` and a riskless `bond` in zero net supply.

    The bond bought now pays `Rf` next period. The borrowing limit is on `a`.
    """

    short_sales: bool = False  # of equity

    def _return_on_wealth(self, X: hajax.Variables) -> Any:
        return X.lag.Rf

    def aggregate(self, X: hajax.Variables) -> dict[str, Any]:
        return super().aggregate(X) | {"no arbitrage": X.lead.R - X.Rf}

    def portfolio(self, X: hajax.Variables) -> hajax.Portfolio:
        return hajax.Portfolio(
            state="a",
            marginal_value="Va",
            returns={"equity": X.R, "bond": X.lag.Rf},
            base="bond",
            supply={"equity": X.q * X.K},
        )

    def portfolio_limits(self, x: hajax.Variables, X: hajax.Variables) -> dict[str, Any]:
        return {} if self.short_sales else {"no short sales": x.equity}

    def aggregate_guess(self) -> dict[str, Any]:
        guess = super().aggregate_guess()
        return guess | {"Rf": guess["R"]}
