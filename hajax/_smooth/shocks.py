"""The laws and the innovations of all shocks, households' own ones first."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from hajax._model.economy import vector
from hajax._model.model import Model
from hajax._model.shocks import cholesky, correlation_matrix, law_terms
from hajax._smooth.layout import State, plain, processes
from hajax._smooth.process import are_possible, discrete, standard_moments


def laws(model: Model, states: tuple[State, ...]) -> Float[Array, "states states"]:
    """What next period's shocks take from today's `states`, in deviations."""
    matrix = jnp.zeros((len(states), len(states)))
    for (shock, source, k), value in law_terms(plain(processes(model))).items():
        if (shock, 0) in states:
            matrix = matrix.at[states.index((shock, 0)), states.index((source, k - 1))].add(value)
    return matrix


def root(model: Model) -> Float[Array, "shocks shocks"]:
    """Of the innovations' covariance."""
    shocks = processes(model)
    deviations = vector(shock.innovation_sd for shock in shocks.values())
    return deviations[:, None] * cholesky(correlation_matrix(model, tuple(shocks)))


def moment_requirements(model: Model) -> dict[str, Bool[Array, ""]]:
    return {
        f"some distribution has the moments of {name!r} (kurtosis >= 1 + skewness^2)": are_possible(
            moments
        )
        for name, shock in processes(model).items()
        if (moments := standard_moments(shock)) is not None
    }


@eqx.filter_jit
def draw(
    model: Model, key: PRNGKeyArray, dates: int, households: int
) -> tuple[Float[Array, "dates households own_shocks"], Float[Array, "dates common_shocks"]]:
    factor, shapes = root(model), list(map(standard_moments, processes(model).values()))

    def innovations(key: PRNGKeyArray, shocks: slice, shape: tuple[int, ...]) -> Array:
        columns = [jnp.zeros((*shape, 0))]
        for k, moments in enumerate(shapes[shocks]):
            own_key = jax.random.fold_in(key, k)
            if moments is None:
                columns.append(jax.random.normal(own_key, (*shape, 1)))
            else:
                points, probabilities = discrete(moments)
                columns.append(jax.random.choice(own_key, points, (*shape, 1), p=probabilities))
        return jnp.concatenate(columns, axis=-1) @ factor[shocks, shocks].T

    n, (own_key, common_key) = len(model.states()), jax.random.split(key)
    own = innovations(own_key, slice(n), (dates, households))
    return own, innovations(common_key, slice(n, None), (dates,))
