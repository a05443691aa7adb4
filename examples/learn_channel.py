"""Learn an unknown Pauli channel from syndromes alone, by gradient descent through the decoder's graph.

The graph's partition function Z is the probability of a syndrome, so the Bethe estimate of log Z is a
log-likelihood that can be differentiated. No error is ever seen. The estimate is good where belief
propagation converges, so the noise here is well below the code's threshold.
"""

import jax
import jax.numpy as jnp
import numpy as np
import optax

import css
import fgraph

code = css.codes.get("gb254")
truth = css.pauli(px=0.003, py=0.006, pz=0.016)
syndromes = code.syndrome(*css.sample(truth, code.n, 800, seed=0))

guess = css.depolarizing(0.06)
graph = css.compile(code, guess).graph  # factors[0] is the prior, and factors[1] the checks


def channel(logits):
    return jax.nn.softmax(logits, axis=(0, 1))


def log_likelihood(logits, syndrome):
    prior = jnp.broadcast_to(channel(logits), (code.n, 2, 2))
    return fgraph.sum_product(graph.with_values({0: prior, 1: syndrome}), max_iter=8, tol=None).log_z


def loss(logits, batch):
    return -jax.vmap(log_likelihood, (None, 0))(logits, batch).mean()


batches = syndromes.reshape(100, 8, -1)
optimizer = optax.adam(optax.cosine_decay_schedule(0.2, len(batches)), b1=0.5, b2=0.9)


@jax.jit
def update(logits, state, batch):
    change, state = optimizer.update(jax.grad(loss)(logits, batch), state)
    return optax.apply_updates(logits, change), state


logits = jnp.log(guess)
state = optimizer.init(logits)
for batch in batches:
    logits, state = update(logits, state, batch)
learned = np.asarray(channel(logits))

print("   guess   learned  truth")
for name, place in {"X": (1, 0), "Y": (1, 1), "Z": (0, 1)}.items():
    print(f"{name}  {guess[place]:.4f}  {learned[place]:.4f}   {truth[place]:.4f}")
np.testing.assert_allclose(learned, truth, rtol=0.2)
