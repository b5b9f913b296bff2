import runpy
from pathlib import Path

import pytest
from support import approx, miss

import hajax
from hajax.models import KrusellSmith

ROOT = Path(__file__).parents[1]
EXAMPLE = ROOT / "examples" / "aiyagari.py"


def test_the_manual_shows_the_example_as_it_is():
    code = EXAMPLE.read_text().split("\n", 2)[2]
    assert code in (ROOT / "docs" / "writing-a-model.md").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_example_is_the_built_in_economy_without_adjustment_costs():
    sol = hajax.solve(runpy.run_path(str(EXAMPLE))["Aiyagari"]())
    same = KrusellSmith(
        gamma=2, phi=0, capital_output=0.36 / 0.035, n_e=5, rho_e=0.96, sd_e=0.14, rho_tfp=0.9,
        sd_tfp=0.01, a_max=3000,
    )  # fmt: skip
    truth = hajax.solve(same)
    assert sol.steady["beta"] == approx(truth.steady["beta"], rel=1e-9)
    assert miss(sol.curvature("tfp")["K"], truth.curvature("tfp")["K"]) < 1e-4
    assert miss(sol.risk()["K"], truth.risk()["K"]) < 1e-4
