"""sequence-jacobian 1.0.0's own HANK examples, at hajax's parameters and the source's grids."""

from typing import Any, NamedTuple

import numpy as np
from sequence_jacobian.examples import hank, two_asset

from hajax.models import OneAssetHANK, TwoAssetHANK

OUTPUTS = ("C", "pi", "r", "w", "Y")
SHOCKS = {"rstar": "monetary", "Z": "tfp", "G": "spending"}


class Peer(NamedTuple):
    example: tuple  # what the example's `dag()` returns
    calibration: dict[str, Any]
    guesses: dict[str, float]
    targets: dict[str, Any]
    model: OneAssetHANK | TwoAssetHANK

    def steady_state(self) -> Any:
        at_rest, defaults, dynamic, *_ = self.example
        given = {*at_rest.inputs, *dynamic.inputs} - {*at_rest.outputs}
        known = {name: defaults[name] for name in given} | self.calibration
        found = at_rest.solve_steady_state(
            known, self.guesses, self.targets, solver="broyden_custom"
        )
        return dynamic.steady_state(found)

    def first_order(self, steady: Any, horizon: int = 300) -> dict[str, dict[str, np.ndarray]]:
        """Responses to a unit innovation in each shock, household Jacobians included."""
        *_, dynamic, unknowns, targets, exogenous = self.example
        G = dynamic.solve_jacobian(steady, unknowns, targets, exogenous, OUTPUTS, T=horizon)
        responses = {}
        for theirs in exogenous:
            path = getattr(self.model, f"rho_{SHOCKS[theirs]}") ** np.arange(horizon)
            responses[SHOCKS[theirs]] = {name: G[name][theirs] @ path for name in OUTPUTS}
        return responses


def one_asset(model: OneAssetHANK, n_a: int = 500, a_max: float = 150.0) -> Peer:
    same = {name: getattr(model, name) for name in ("eis", "frisch", "B", "kappa", "r")}
    renamed = dict(rstar=model.r, mu=model.markup, phi=model.phi_pi)
    grids = dict(rho_s=model.rho_e, sigma_s=model.sd_log_e, nS=model.n_e, nA=n_a, amax=a_max)
    guesses = {name: float(value) for name, value in model.parameter_guess().items()}
    return Peer(hank.dag(), same | renamed | grids, guesses, {"asset_mkt": 0.0, "NE": 1.0}, model)


def two_assets() -> Peer:
    """At the default parameters, which are the example's."""
    grids, targets = dict(nB=50, nA=70, nK=50), {"asset_mkt": 0.0, "B": "Bh"}
    return Peer(two_asset.dag(), grids, {"beta": 0.976, "chi1": 6.5}, targets, TwoAssetHANK())
