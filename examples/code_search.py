"""Search random bivariate bicycle codes of one size for the one that fails least.

Codes of one size and the same degrees share a compiled program, so only the first waits for the compiler.
"""

import time

import numpy as np

import css

SIDES, SHOTS, PRIOR = (6, 6), 1000, css.depolarizing(0.04)
rng = np.random.default_rng(0)


def polynomial():
    """Three different monomials, as powers of x and y."""
    return [divmod(int(term), SIDES[1]) for term in rng.choice(SIDES[0] * SIDES[1], 3, replace=False)]


found = []
while len(found) < 20:
    a, b = polynomial(), polynomial()
    code = css.codes.bivariate_bicycle(*SIDES, a, b)
    if code.k < 4:
        continue
    start = time.perf_counter()
    x, z = css.sample(PRIOR, code.n, SHOTS, seed=0)
    out = css.compile(code, PRIOR).decode_batch(code.syndrome(x, z))
    failures = int((~code.is_stabilizer(x ^ out.x, z ^ out.z)).sum())
    found.append((failures, code.k, a, b))
    print(f"[[{code.n},{code.k}]]: {failures} failures in {SHOTS}, {time.perf_counter() - start:.2f} s")

failures, k, a, b = min(found)
print(f"The best has k = {k}, A = {a} and B = {b}")
assert failures < max(found)[0] / 2
