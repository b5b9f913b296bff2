"""Every example in the manual runs, each page in an empty directory, and every link leads on."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest
from support import approx

ROOT = Path(__file__).parents[1]
PAGES = {p.stem: p for p in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}

# Of consumption in `Savers` without wealth. Q = 0.95 (1 - γ growth + γ (γ + 1) variance / 2).
GROWTH = ((0.8 * 0.1) ** 2 + 0.01**2) / 2
VARIANCE = (0.1 * 0.05 / (1 - 0.95 * 0.8)) ** 2 + 0.01**2

# What a page says of its results.
CLAIMS = {
    "README": lambda v: v["sol"].steady["beta"] == approx(0.965, abs=5e-4),
    "distributions": lambda v: v["wealth_by_type"][1] > v["wealth_by_type"][0],
    "portfolios": lambda v: v["premium"] > 0,
    "small-noise": lambda v: (
        v["history"]["c"].shape == (10, 2000)
        and v["slope"] == approx(0.95 * (2.5 * VARIANCE - GROWTH), rel=0.02)
    ),
    "symmetric": lambda v: (
        v["huggett"].derivative("q", 3 * ["sigma"]) > 0  # a risk of ruin raises saving
        and v["factor"].expected()({"sigma": 0.0}) == approx(0.99)
    ),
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
@pytest.mark.parametrize("page", [page for page in PAGES if any(examples(page))])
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


@pytest.mark.parametrize("page", PAGES)
def test_the_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!http)([^)\s]+)\)", PAGES[page].read_text("utf-8")):
        file, _, anchor = link.partition("#")
        target = PAGES[page].parent / file if file else PAGES[page]
        assert target.exists(), link
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]
