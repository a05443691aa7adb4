"""Smooth a hidden Markov model: when was the casino rolling its loaded die?"""

import numpy as np

import fgraph

STEPS = 300
initial = np.array([0.5, 0.5])
transition = np.array([[0.97, 0.03], [0.05, 0.95]])
emission = np.array([[1 / 6] * 6, [0.08] * 5 + [0.6]])

rng = np.random.default_rng(0)
truth = [rng.choice(2, p=initial)]
for _ in range(STEPS - 1):
    truth.append(rng.choice(2, p=transition[truth[-1]]))
rolls = np.array([rng.choice(6, p=emission[die]) for die in truth])

variables = fgraph.Variables(die=np.full(STEPS, 2), roll=np.full(STEPS, 6))
die, roll = variables["die"], variables["roll"]
graph = fgraph.FactorGraph(
    variables,
    [
        fgraph.Table([[die[0]]], initial),
        fgraph.Table(np.stack([die[:-1], die[1:]], axis=1), transition),
        fgraph.Table(np.stack([die, roll], axis=1), emission),
    ],
)
result = fgraph.sum_product(graph, {"roll": rolls}, schedule="tree")
print(f"log-likelihood of the rolls: {result.log_z:.2f}")
print(
    f"the likelier die is the true one at {np.mean(result['die'].argmax(1) == np.array(truth)):.0%} of steps"
)

# A chain is a tree, so this is what the forward-backward algorithm gives.
forward, backward = [initial * emission[:, rolls[0]]], [np.ones(2)]
for early, late in zip(rolls[1:], rolls[:0:-1], strict=True):
    forward.append(forward[-1] @ transition * emission[:, early])
    backward.append(transition @ (emission[:, late] * backward[-1]))
likelihood = forward[-1].sum()
assert result.converged
assert np.allclose(result["die"], np.multiply(forward, backward[::-1]) / likelihood, atol=1e-4)
assert np.isclose(result.log_z, np.log(likelihood), rtol=1e-5)
