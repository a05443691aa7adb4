"""JAX's own ways to use several devices, with their defaults."""

import os
import subprocess
import sys

SCRIPT = """
import jax, numpy as np
from jax.sharding import NamedSharding, PartitionSpec as P
import css, fgraph

mesh = jax.make_mesh((2,), ("shots",))
matrix, prior = [[1, 1, 0], [0, 1, 1]], [0.1, 0.2, 0.3]
decoder = css.compile_matrix(matrix, prior, max_iter=1, osd=css.OSD(order=1))
relay = css.Relay(solutions=2, restart=True)
restarting = css.compile_matrix(matrix, prior, max_iter=1, osd=css.OSD(), relay=relay)
table = np.array([[1.0, 2], [3, 4]])
graph = fgraph.FactorGraph([2, 2], [fgraph.Table([[0, 1]], table)])
syndromes, evidence = np.array([[0, 0], [0, 1], [1, 0], [1, 1]]), np.random.default_rng(0).random((4, 2, 2))
errors = [[0, 0, 0], [0, 0, 1], [1, 0, 0], [0, 1, 0]]
weights = evidence[:, 0] * (evidence[:, 1] @ table.T)

for one, inputs, expected in [
    (lambda s: decoder(s).error, syndromes, errors),
    (lambda s: restarting(s).error, syndromes, errors),
    (lambda e: fgraph.sum_product(graph, e).marginals[0], evidence, weights / weights.sum(1, keepdims=True)),
]:
    split = jax.device_put(inputs, NamedSharding(mesh, P("shots")))
    mapped = jax.shard_map(jax.vmap(one), mesh=mesh, in_specs=P("shots"), out_specs=P("shots"))
    for function in mapped, jax.vmap(one):
        found = jax.jit(function)(split)
        assert len(found.sharding.device_set) == 2
        np.testing.assert_allclose(found, expected, rtol=1e-5)
with jax.set_mesh(mesh):
    assert decoder.decode_batch(syndromes).error.tolist() == errors
"""


def test_decoders_and_queries_run_under_shard_map_on_sharded_inputs_and_under_a_mesh():
    flags = os.environ.get("XLA_FLAGS", "") + " --xla_force_host_platform_device_count=2"
    environment = {**os.environ, "XLA_FLAGS": flags}
    subprocess.run(
        [sys.executable, "-c", SCRIPT], env=environment, check=True, timeout=300
    )  # It can deadlock.
