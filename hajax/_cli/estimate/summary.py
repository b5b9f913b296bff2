"""What is printed."""

from collections.abc import Mapping

import numpy as np

import hajax
from hajax._cli.estimate.equations import Equation
from hajax._cli.estimate.priors import StatedPrior
from hajax._cli.estimate.sample import Sample
from hajax._cli.report import align
from hajax._cli.summary import format_number


def format_sample(sample: Sample, equations: Mapping[str, Equation]) -> str:
    """With each series' mean and spread, which show a wrong unit at a glance."""
    rows = [["", "observations", "missing", "mean", "std. dev."]]
    for name, values in sample.series.items():
        seen = values[~np.isnan(values)]
        counts = str(len(seen)), str(len(values) - len(seen))
        rows.append([equations[name].text, *counts, f"{seen.mean():#.4g}", f"{seen.std():#.4g}"])
    dates = sample.dates
    return "\n".join([f"Sample: {dates[0]} to {dates[-1]}, {len(dates)} periods", "", *align(rows)])


def format_fit(fit: hajax.Estimate, priors: Mapping[str, StatedPrior]) -> str:
    rows = [["", "prior", "mode" if fit.converged else "reached", "std. error"]]
    for name, prior in priors.items():
        error = format_number(float(fit.standard_errors[name]), "#.3g")
        mode = format_number(float(fit.parameters[name]), ".6g")
        rows.append([name, prior.text, mode, "at a bound" if name in fit.at_bound else error])
    totals = [
        [label, format_number(float(value), ".4f")]
        for label, value in (
            ("Log likelihood", fit.log_likelihood),
            ("Log posterior", fit.value),
            ("Log marginal density (Laplace)", fit.log_marginal_density),
        )
    ]
    message = ["", fit.message] if fit.message else []
    return "\n".join([*align(rows, labels=2), "", *align(totals), *message])
