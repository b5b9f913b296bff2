"""Every cause of failure, with its remedy."""

import equinox as eqx


class RESULTS(eqx.Enumeration):
    """Why a solve ended. `RESULTS[sol.result]` is the cause in words, with a remedy."""

    successful = ""
    invalid_model = (
        "The model's equations or names are inconsistent. Solve with `throw=True` to see where."
    )
    float32 = (
        "hajax needs float64, and JAX is set to float32. Call "
        '`jax.config.update("jax_enable_x64", True)` before you build the model.'
    )
    invalid_parameter = (
        "A parameter is invalid. Change it to meet the requirement that `sol.message` names."
    )
    households_not_converged = (
        "The households' problem did not converge at the guessed aggregates, nor at any others "
        "that were tried. Outside `jit`, the `message` of a single solve with `throw=False` names "
        "the equation, the point and the likeliest remedy."
    )
    no_steady_state = (
        "No steady state was found: no step from the last point brings the aggregate equations and "
        "targets closer to zero, and other starts did no better. Check that they have a solution "
        "within the model's `requirements`."
    )
    not_converged = (
        "The steady state did not converge in `max_steps` Newton steps. Raise `max_steps` in "
        "`hajax.steady_state`."
    )
    mass_at_grid_top = (
        "Mass piles up at the top of a grid. Raise its upper end (`a_max` in the built-in "
        "models). If the mass follows, households are too patient for a steady state to exist: "
        "lower the discount factor or the interest rate."
    )
    mass_below_grid = (
        "Households choose a state below the bottom of its grid. Start the grid at the "
        "constraint, or add the constraint with `hajax.complementary`."
    )
    grid_too_coarse = (
        "A grid is too coarse for the result to mean anything. Use more points (`n_a` in the "
        "built-in models), and put them where the households are, as `hajax.log_grid` does."
    )
    households_unstable = (
        "Households' responses grow without bound over time. Either a grid is too coarse (use more "
        "points: `n_a` in the built-in models), or a discount factor is not below one."
    )
    singular = (
        "The linearised equations are singular or not finite. Check for an equation that repeats "
        "another, and for functions that have no derivative at the steady state."
    )
    indeterminate = (
        "The equilibrium is indeterminate: many bounded solutions exist. Check the timing of "
        "leads and lags, and policy rules such as the Taylor principle."
    )
    no_bounded_solution = (
        "The economy has no bounded solution: it is explosive. Check the timing of leads and "
        "lags, and that debt and other stocks are stabilised. If the goods market closes the "
        "model, clear the asset market in its place (Walras's law)."
    )
    horizon_too_short = (
        "The horizon is too short: cutting it off changes the solution by more than the "
        "tolerance (see `truncation_error`). Solve with a larger `horizon`; try twice as large."
    )
    base_not_paid = (
        "The return of the portfolio's `base` uses an aggregate that `household` does not read. In "
        "`household`, let the whole state earn that return, written with the same aggregates."
    )
    arbitrage = (
        "An asset in `portfolio` is expected to beat another even without risk. Give each asset an "
        "aggregate equation that equates its expected return with the base's, such as "
        "`X.lead.R - X.Rf`, and check that `returns` are gross and dated from last period to this."
    )
    redundant_assets = (
        "The assets are redundant: some mix of them is free and has next to no risk, so holdings "
        "are not determined. Drop an asset, or add a shock that moves their returns differently. "
        "A shock with a deviation of zero does not count."
    )
    portfolio_limits = (
        "Some households have no portfolio within `portfolio_limits`, or a limit is not linear in "
        "the holdings. Check the limits at the lowest wealth, and write each as a linear one."
    )
    no_portfolio = (
        "No single set of risk premia clears the assets' markets. Check that `portfolio_limits` "
        "let households hold each `supply` with room to spare, and that the portfolio's "
        "`marginal_value` is positive and falls with wealth."
    )
    invalid_observable = (
        "An observable is invalid. A log or a growth rate needs a positive steady state, and a "
        "measurement error must not be negative. Use a level or a difference, or change `error_sd`."
    )
    stochastic_singularity = (
        "The model ties the observables together exactly, so data have no likelihood. Observe "
        "fewer series, add shocks, or give some series a measurement error (`error_sd`)."
    )
    search_not_converged = (
        "The search did not converge in `max_steps` steps. Raise it, or go on from `fit.model`. If "
        "a parameter keeps drifting in `fit.history`, there may be no optimum: give it bounds."
    )
    search_stalled = (
        "The search stalled short of an optimum. Start elsewhere, narrow the bounds to where the "
        "model solves, or use a finer grid."
    )
    not_identified = (
        "The objective is flat in some direction, or has a saddle, so the parameters are not "
        "pinned down. Fix one of them, add moments or data that it moves, or start elsewhere."
    )
    targets_missed = (
        "The search ended with the targets missed. Widen the bounds, start elsewhere, or check "
        "that the parameters move the moments and can reach them."
    )
    invalid_disturbance = (
        "What disturbs the path is invalid. Innovations, paths and lagged aggregates must be "
        "finite, and `start` must have solved (see `start.message`). Households' masses, not "
        "densities, must sum to one, with each permanent type's share as in the last steady state."
    )
    path_not_converged = (
        "The path did not converge in `max_steps` Newton steps. Raise `max_steps` in "
        "`hajax.nonlinear_path`, or see whether a smaller disturbance solves."
    )
    no_path = (
        "No path was found: no step brings the equations closer to zero. The disturbance may be "
        "too large for an equilibrium to exist, as in a deflationary spiral at a lower bound, or "
        "may leave some household unable to pay its debts. Try a smaller one, or a finer grid."
    )
    path_not_settled = (
        "The path is still far from the steady state at its last date, where the first order takes "
        "over (see `truncation_error`). Raise `dates`; try twice as many. If that does not help, "
        "the economy does not tend to this steady state from this start."
    )
    invalid_volatility = (
        "A volatility process does not die out. Give it a persistence above -1 and below 1."
    )
    negative_variance = (
        "These innovations to volatility make a variance negative, or are not finite. Υ must stay "
        "at or above -1 at every date. With correlated shocks, the covariances must stay possible "
        "too: use smaller innovations, or give the correlated shocks the same ones."
    )
    invalid_value_equation = (
        "`equation` does not define `value` from `consumption` and the expectation of value. Name "
        "the recursion for value. If it uses a variable for utility or for a power of value, list "
        "that variable in `value` and its equation in `equation` too."
    )
    approximation_infeasible = (
        "The model's equations cannot be evaluated along the approximation: it takes a variable "
        "such as consumption out of its range, or leaves some household unable to pay its debts. "
        "The shock is too large for this order. Try a smaller `size`."
    )
    simulation_exploded = (
        "The simulation ran off to infinity, or its inputs are not finite. A polynomial holds only "
        "near the steady state: use smaller shocks, fewer dates or another order, or make the "
        "model pull households back harder."
    )
    invalid_population = (
        "The population has a state that is not finite, or a negative weight. Correct it. If the "
        "model builds it from its parameters, try others, or pass a population of your own."
    )
    guess_not_finite = (
        "The equations are not finite at the guesses. Make `household_guess` and `aggregate_guess` "
        "feasible for every household, with positive consumption for the poorest too."
    )
    no_riskless_path = (
        "No path was found for the economy without risk. Check that every household can pay its "
        "debts, and that the economy settles without a borrowing limit. Or bring `household_guess` "
        "and `aggregate_guess` closer."
    )
    too_large = "The solve would not fit in memory. Use fewer points or a shorter horizon."
    households_not_optimal = (
        "The households' equations hold at a policy that is not their optimum: a multiplier is "
        "negative, or the choice is not a maximum. In `complementary(slack, multiplier)`, the "
        "multiplier is positive where the constraint binds, as `u_c - beta * x.expected.Va` is. "
        "If yours is, check that the problem is concave, and bring `household_guess` closer."
    )
    redundant_root = (
        "The equations have an explosive root that no shock disturbs, since an accounting identity "
        "holds it at rest. This happens when the goods market closes a model: the budget "
        "constraints then let the excess demand for assets grow at the interest rate. Replace the "
        "goods market's equation by the asset market's, such as `X.total.a - X.B`. The goods "
        "market then clears by Walras's law."
    )
    tolerance_not_met = (
        "No order up to `max_order` meets the tolerance. If the errors still fall, raise "
        "`max_order`. If not, the states or the shocks lie beyond the series' reach."
    )
    undeclared_kink = (
        "Households lie on both sides of a kink or a jump that the solver is not told about, so "
        "its results would be wrong. Write it with `hajax.complementary`, which only `hajax.solve` "
        "takes: y = max(f, 0) is `complementary(x.y, x.y - f)`, and |f| is 2 y - f. Or smooth it "
        "over several cells of the grid. For the share beyond a threshold, use "
        "`hajax.cross_section`."
    )
    kink_at_steady_state = (
        "The point of expansion sits on a kink or a jump, so no derivative holds on both sides of "
        "it. Move the bound away from the steady state, write the branch that you mean, or use a "
        "smooth function. To see a bound act, use `hajax.nonlinear_path(steady, ...)`."
    )
    lottery_state = (
        "A state moves between points of a grid of degree 1 that are too far apart: slopes at the "
        "points do not describe that lottery, so a perturbation would be wrong. If the state is "
        "continuous, use more points or a higher degree. If it is discrete, make it a "
        "`hajax.Chain`, or a `hajax.Discrete` if its odds must move. `hajax.nonlinear_path(steady, "
        "...)` can follow the lottery as it is."
    )
    linear_solver_failed = (
        "The `linear_solver` did not solve the aggregate system to six digits. Give an iterative "
        "solver a tighter tolerance, more steps or a longer restart, or use a direct one, such as "
        "`lineax.QR()` or the default."
    )
    unit_root = (
        "Such a variable has no long-run mean or variance. Write the model in its growth rate or "
        "difference, and leave its level out."
    )
    wrong_household_step = (
        "`household_step` does not solve the equations in `household`. Make the two agree, or "
        "remove the step. Outside `jit`, the `message` of a single solve names the equation and "
        "the point."
    )
    invalid_probability = (
        "Change that law or its parameters, so that it gives probabilities wherever households "
        "are. The second value of a `fixed_cost` must never be the lower. Keep a probability that "
        "is chosen within its bounds with `hajax.complementary`."
    )
    no_constant_population = (
        "A population of constant size needs both entry and exit. Give `hajax.survival` a positive "
        "mass of `entrants`, and a probability below one at the last age."
    )
    policy_jumps = (
        "A discrete choice makes their problem not concave. The steady state takes the best root, "
        "but a shock would move households across the jump, and this result lacks that term. Use "
        "larger taste shocks, until the policy is continuous. If it is only steep, use more points."
    )
    policy_not_unique = (
        "The rule or the loss does not pin down one policy within these dates: the result changes "
        "when they are cut by an eighth. Give the loss a term for each instrument, such as a small "
        "weight on the interest rate. If the economy returns very slowly, ask for more `dates`."
    )
    rule_off_steady_state = (
        "A counterfactual keeps the steady state. Give the rule the intercept that makes it hold "
        "there, or solve a model with the other steady state."
    )
    atoms_at_kink = (
        "Without a density they form mass points there, which have no third derivative. Give "
        'income a transitory part with one, as `"xi": hajax.Lognormal(0.1)` in `states` '
        "(`sd_xi=0.1` in the built-in models), or solve to order 2. If it has one already, the "
        "cells near the kink are wider than that shock: use more points there."
    )
