"""The summary table."""

import math

import hajax
from hajax._cli.report import align

Moments = dict[str, dict[str, float]]

_HEADINGS = {
    "steady_state": ("steady state", ".6g"),
    "ergodic_mean": ("ergodic mean", ".6g"),
    "ergodic_gap": ("gap", "+.3e"),
    "standard_deviation": ("std. dev.", "#.4g"),
    "autocorrelation": ("autocorr.", ".4f"),
    "standard_deviation_order_3": ("std. dev., order 3", "#.4g"),
    "autocorrelation_order_3": ("autocorr., order 3", ".4f"),
    "skewness": ("skewness", "+.4f"),
}


def moments(solution: hajax.FirstOrder) -> Moments:
    """For each aggregate and shock, its statistics by column name."""
    variance, autocorrelation = solution.variance(), solution.autocorrelation(1)
    table = {}
    for name, mean in solution.ergodic_mean().items():
        steady = float(solution.steady[name])
        table[name] = {
            "steady_state": steady,
            "ergodic_mean": float(mean),
            "ergodic_gap": float(mean) - steady,
            "standard_deviation": math.sqrt(max(float(variance[name]), 0)),
            "autocorrelation": float(autocorrelation[name][1]),
        }
    if isinstance(solution, hajax.ThirdOrder):
        variance, autocorrelation = solution.variance(order=3), solution.autocorrelation(order=3)
        for name, skewness in solution.skewness().items():
            # An expansion of a variance can be negative.
            deviation = math.sqrt(variance[name]) if variance[name] >= 0 else math.nan
            table[name] |= {
                "standard_deviation_order_3": deviation,
                "autocorrelation_order_3": float(autocorrelation[name][1]),
                "skewness": float(skewness),
            }
    return table


def estimates(solution: hajax.FirstOrder) -> Moments:
    """For each aggregate, the estimated error of each kind of term. Without shocks it is empty."""
    error, names = solution.error, solution.steady._layout.aggregates
    kinds = dict(error.items())
    return {
        name: {kind: float(kinds[kind][name]) for kind in kinds}
        for name in names
        if solution.shocks
    }


def calibrated(solution: hajax.FirstOrder) -> dict[str, float]:
    variables = set(solution.ergodic_mean())
    return {name: float(value) for name, value in solution.steady.items() if name not in variables}


def format_summary(solution: hajax.FirstOrder, table: Moments, errors: Moments) -> str:
    # At first order the mean is the steady state by construction, which is no finding.
    known = next(iter(table.values()))
    columns = [key for key in known if solution.order > 1 or not key.startswith("ergodic")]
    rows = [["", *(_HEADINGS[key][0] for key in columns)]]
    for name, values in table.items():
        rows.append([name, *(format_number(values[key], _HEADINGS[key][1]) for key in columns)])

    model = type(solution.steady.model).__name__
    lines = [f"{model}, order {solution.order}, horizon {solution.horizon}", ""]
    lines += [*align(rows), ""]
    if solution.order > 1:
        lines.append("The gap is the ergodic mean less the steady state. All are in levels.")
    if found := calibrated(solution):
        lines.append("Calibrated: " + ", ".join(f"{k} = {v:.8g}" for k, v in found.items()))
    if solution.steady._layout.portfolio:
        premia = (f"{k} = {v:.6g}" for k, v in solution.risk_premium().items())
        lines.append("Expected excess return per period: " + ", ".join(premia))
    lines.append(f"Truncation error: {float(solution.truncation_error):.1e} of a series' peak")
    if errors:
        lines += ["", "Estimated error from grids and horizon, as a share of each series' peak", ""]
        rows = [
            [name, *(format_number(e, ".1e") for e in row.values())] for name, row in errors.items()
        ]
        lines += align([["", *next(iter(errors.values()))], *rows])
    return "\n".join(lines)


def format_number(value: float, style: str) -> str:
    return "-" if math.isnan(value) else "0" if value == 0 else format(value, style)
