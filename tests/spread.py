"""A batch on all devices, for `test_batches`: spread.py ECONOMY [COORDINATOR RANK]."""

import functools
import json
import sys

import jax
import jax.numpy as jnp


@functools.cache
def run(economy):
    from economies import BrockMirman

    import hajax

    def outputs(sol):
        devices = jax.sharding.get_abstract_mesh().size or 1
        return {"K": sol.impulse(sol.shocks[0])["K"][:3], "devices": devices}

    def solve(model, calibrations, **options):
        return hajax.solve_batch(model, calibrations, outputs, progress=False, **options)

    if economy == "households":
        batch = solve(hajax.models.KrusellSmith(), {"gamma": [2, -1, 3, 4, 5]}, order=1)
        return {
            "K": batch["K"].tolist(),
            "ok": batch.ok.tolist(),
            "devices": int(batch["devices"][0]),
        }

    betas = {"beta": [0.5, 0.6, -1, 0.7, 0.8, 0.9, 0.91, 0.92, 0.93, 0.94, 0.95]}
    batch = solve(BrockMirman(), betas, chunk_size=2)
    slope = jax.jit(jax.grad(lambda a: jnp.nansum(solve(BrockMirman(a), betas, order=1)["K"])))(0.3)
    return {
        "K": batch.to_pandas()["K[2]"].tolist(),
        "ok": batch.ok.tolist(),
        "devices": int(batch["devices"][0]),
        "slope": float(slope),
    }


def refusal(rank):
    from economies import BrockMirman

    import hajax

    try:
        hajax.solve_batch(BrockMirman(), {"beta": [0.9, 0.5 + rank]}, dict, order=0)
    except ValueError as error:
        return str(error)
    return ""


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    economy, *cluster = sys.argv[1:]
    if cluster:
        address, rank = cluster[0], int(cluster[1])
        jax.distributed.initialize(
            address,
            2,
            rank,
            coordinator_bind_address=address,
            cluster_detection_method="deactivate",
        )
    print(json.dumps(run(economy) | ({"refusal": refusal(rank)} if cluster else {})))
