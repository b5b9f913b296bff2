"""Every example in the manual runs, each page in an empty directory, and every link leads on."""

import importlib
import json
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from operator import attrgetter
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import optimistix
import pytest
from lottery_savers import LotterySavers
from support import approx, miss

import hajax

ROOT = Path(__file__).parents[1]
PAGES = {p.stem: p for p in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
BENCHMARKS, NOTEBOOKS = ROOT / "bench" / "README.md", sorted((ROOT / "notebooks").glob("*.ipynb"))
IN_CI = "README", "recipes", "writing-a-model"

# Of consumption in `Savers` without wealth. Q = 0.95 (1 - γ growth + γ (γ + 1) variance / 2).
GROWTH = ((0.8 * 0.1) ** 2 + 0.01**2) / 2
VARIANCE = (0.1 * 0.05 / (1 - 0.95 * 0.8)) ** 2 + 0.01**2

# What a page says of its results.
CLAIMS = {
    "README": lambda v: v["sol"].steady["beta"] == approx(0.984, abs=5e-4),
    "distributions": lambda v: v["wealth_by_type"][1] > v["wealth_by_type"][0],
    "third-order": lambda v: v["after_surplus"][0] > v["after_deficit"][0] > 0,
    "risk": lambda v: v["premium"] > 0,
    "other-solvers": lambda v: (
        v["history"]["c"].shape == (10, 2000)
        and v["slope"] == approx(0.95 * (2.5 * VARIANCE - GROWTH), rel=0.02)
        and v["huggett"].derivative("q", 3 * ["sigma"]) > 0  # a risk of ruin raises saving
        and v["factor"].expected()({"sigma": 0.0}) == approx(0.99)
    ),
}


def the_figure_shows_both_orders(v):
    sol = v["sol"]
    figure = runpy.run_path(str(ROOT / "docs" / "second_order.py"))["draw"](sol)
    (first, second), (flat, rising) = ([c.get_ydata() for c in ax.lines] for ax in figure.axes)
    path = sol.simulate({"tfp": 0.01 * np.eye(200)[0]}, order=1)["K"]
    assert miss(first, 100 * (path / sol.steady["K"] - 1)) < 1e-8
    assert not np.any(flat) and np.all(rising > 0) and np.all(second > first)


def the_multipliers_solve_the_keynesian_cross(v):
    assert list(v["balanced"].values()) == approx([1, 1], abs=1e-6)
    assert min(v["with_deficits"].values()) > 1
    # The model clears the asset market, and these Jacobians are computed date by date.
    dX, J = v["fiscal"].impulse("spending"), v["J"]
    assert miss(dX["spending"] + J["Y"] @ dX["Y"] + J["T"] @ dX["T"], dX["Y"], 200) < 1e-6


def the_effects_add_up(v):
    assert miss(sum(v["effects"].values()), v["dX"]["Y"], 200) < 1e-6
    assert 0 < v["direct_share"] < 1


def newborns_replace_the_dead(v):
    steady, model = v["youth"].steady, v["youth"].model
    R, s = float(steady["R"]), float(model.survival)
    # At the price s / R, a bond that pays one to a survivor is an annuity.
    savers = LotterySavers(model.states()["e"], float(steady["W"]), float(model.beta), s)
    c, bonds, mass = savers.steady_state(s / R, limit=0)
    # The histogram's 2,000 points are good to about 0.01%.
    assert (mass * bonds).sum() * s / R == approx(steady["K"], rel=3e-4)
    assert (mass * savers.value(c, bonds)).sum() == approx(steady["welfare"], rel=3e-4)
    assert steady.total["c"] == approx(steady["C"], rel=1e-6)  # the goods market is not imposed


def recursive_utility_is_maximised(v):
    steady = v["recursive"].steady
    (V, c), a = (np.asarray(steady.policy[name]) for name in "Vc"), np.asarray(steady.grid["a"])
    # The envelope theorem holds only if the Euler equation is that of the optimum.
    slope = (1 - steady["beta"]) * steady["R"] * (V / c) ** 2
    assert np.gradient(V, a, axis=1)[:, 70:130] == approx(slope[:, 70:130], rel=1e-3)
    # With rho = gamma it is the same economy as with expected utility, in other variables.
    same, truth = hajax.solve(v["EpsteinZin"](rho=5.0)), hajax.solve(hajax.models.KrusellSmith())
    assert same.steady["beta"] == approx(truth.steady["beta"], rel=1e-6)
    assert miss(same.risk()["K"], truth.risk()["K"]) < 1e-3


def the_bond_market_clears_in_a_crunch(v):
    sol = v["credit"]
    dX = {name: 0.1 * np.asarray(series[:200]) for name, series in sol.response("crunch").items()}
    savers = LotterySavers(sol.model.states()["e"], 1.0, float(sol.model.beta))
    q, limit = float(sol.steady["q"]), float(sol.steady["limit"])
    fixed, moving = (savers.demand(q, limit, share * dX["q"], dX["limit"]) for share in (0, 1))
    assert v["bond_price"][0] > 0 and np.abs(moving).max() < 0.01 * np.abs(fixed).max()


CHECKS = {
    "README": [the_figure_shows_both_orders],
    "recipes": [
        the_multipliers_solve_the_keynesian_cross,
        the_effects_add_up,
        newborns_replace_the_dead,
        recursive_utility_is_maximised,
        the_bond_market_clears_in_a_crunch,
    ],
}


def examples(page):
    """Python, and the command's lines. Those that install are what CI itself runs."""
    blocks = re.findall(r"```(python|sh)\n(.*?)```", PAGES[page].read_text("utf-8"), re.DOTALL)
    for language, code in blocks:
        if language == "python":
            yield code
        else:
            lines = (shlex.split(v, comments=True) for v in code.replace("\\\n", "").splitlines())
            yield from (words for words in lines if words[:1] == ["hajax"])


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[] if page in IN_CI else [pytest.mark.long])
        for page in PAGES
        if any(examples(page))
    ],
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    matplotlib.use("agg")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    shown = {"__name__": __name__}
    for example in examples(page):
        if isinstance(example, str):
            exec(example, shown)
        else:
            run = subprocess.run([sys.executable, "-m", *example], capture_output=True, text=True)
            assert run.returncode == 0, run.stderr
    plt.close("all")
    assert page not in CLAIMS or CLAIMS[page](shown)
    for check in CHECKS.get(page, ()):
        check(shown)


def prose(path):
    text = path.read_text("utf-8")
    if path.suffix == ".ipynb":
        cells = json.loads(text)["cells"]
        return "\n".join("".join(c["source"]) for c in cells if c["cell_type"] == "markdown")
    return re.sub(r"```.*?```", "", text, flags=re.DOTALL)


@pytest.mark.parametrize(
    "page", [*PAGES.values(), BENCHMARKS, *NOTEBOOKS], ids=lambda p: p.relative_to(ROOT).as_posix()
)
def test_the_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!http)([^)\s]+)\)", prose(page)):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        if anchor:
            titles = re.findall(r"^#+ (.*)", prose(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]


def test_the_readme_and_the_site_list_every_page_in_one_order():
    table = prose(PAGES["README"]).partition("## Manual")[2]
    listed = re.findall(r"\]\(docs/([\w-]+)\.md\)", table)
    assert sorted(listed) == sorted(PAGES.keys() - {"README"})
    contents = (ROOT / "docs" / "index.myst").read_text("utf-8").splitlines()
    assert [line for line in contents if line in PAGES] == listed


def test_every_cause_of_failure_is_explained():
    named = set(re.findall(r"`(\w+)`", prose(PAGES["checking"])))
    ours = hajax.RESULTS._name_to_item.keys() - optimistix.RESULTS._name_to_item.keys()
    assert ours and ours <= named


def test_the_table_of_the_papers_equations_names_what_exists():
    text = (Path(__file__).parents[1] / "docs" / "contributing.md").read_text("utf-8")
    rows = re.findall(r"`(_[\w/]+)\.py`: (.+) \|$", text, re.MULTILINE)
    assert len(rows) > 15
    for file, names in rows:
        module = importlib.import_module(f"hajax.{file.replace('/', '.')}")
        assert all(map(callable, (attrgetter(n)(module) for n in re.findall("`(.+?)`", names))))
