"""How households split a state among assets, and the check of what a model says about it."""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

from jaxtyping import ArrayLike, Float

from hajax._model.variables import QUALIFIERS
from hajax._names import Names, unknown_name
from hajax._results import RESULTS, ModelError


@dataclasses.dataclass(frozen=True, kw_only=True)
class Portfolio:
    """The assets in which households can hold the chosen `state`.

    Write `household` as if all of it were in the asset `base`. The solver adds to the state what
    the other assets gain or lose against that one.
    """

    state: str
    marginal_value: str  # the household variable whose expectation is in the state's Euler equation
    returns: Mapping[str, Float[ArrayLike, ""]]  # gross, from last period to this one
    base: str
    supply: Mapping[str, Float[ArrayLike, ""]]  # of each other asset, in the state's units


class PortfolioLayout(NamedTuple):
    state: str
    marginal_value: str
    base: str
    others: Names  # the assets whose holdings are solved for
    limits: Names = ()

    @property
    def assets(self) -> Names:
        return (*self.others, self.base)


def portfolio_layout(
    portfolio: Portfolio, states: Names, expected: Names, chains: Names, shocks: Names
) -> PortfolioLayout:
    """Raise for a fault in names or counts."""
    assets = tuple(portfolio.returns)
    for kind, name, known in (
        ("chosen state", portfolio.state, states),
        ("variable with an `x.expected`", portfolio.marginal_value, expected),
        ("asset", portfolio.base, assets),
    ):
        if name not in known:
            raise ModelError(f"In `portfolio`: {unknown_name(kind, name, known)}")
    others = tuple(name for name in assets if name != portfolio.base)
    if not others:
        raise ModelError("A portfolio needs two assets or more. Add one to its `returns`.")
    if set(portfolio.supply) != set(others):
        raise ModelError(
            f"The portfolio's `supply` names {list(portfolio.supply)}. Give it for {list(others)}: "
            f"the rest of the state is in {portfolio.base!r}."
        )
    for name in assets:
        if name in states + chains + QUALIFIERS or name.startswith("_"):
            raise ModelError(f"The asset {name!r} has a reserved name or a state's. Rename it.")
    if len(others) > len(shocks):
        raise ModelError(
            f"The assets {', '.join(assets)} are redundant: some mix of them is free and has no "
            f"risk, so holdings are not determined. They need {len(others)} or more aggregate "
            f"shocks, and the model has {len(shocks)}. Drop an asset, or add a shock.",
            RESULTS.redundant_assets,
        )
    return PortfolioLayout(portfolio.state, portfolio.marginal_value, portfolio.base, others)
