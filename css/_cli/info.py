"""Show n, k, the weights of a code, whether its checks commute, and a bound on its distance."""

import argparse
from typing import Any

import css
from css._cli import flags

EXAMPLES = """
  css-bp info gross
  css-bp info hx.alist hz.alist --distance
  css-bp info pauli_strings.txt"""


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_code(parser)
    add = parser.add_argument_group("distance").add_argument
    add("--distance", action="store_true", help="search for an upper bound, and an operator that proves it")
    add("--trials", **flags.COUNT, help="the budget (default 1000, or less for a large code)")
    add("--seed", **flags.COUNT, help="fixes the search (default 0)")
    add("-q", "--quiet", action="store_true", help="show no progress bar")


def run(options: argparse.Namespace) -> int:
    from css._experiments.sources import is_file, sources
    from css._files.loading import code_of, load_checks
    from css._files.saving import matrices_of

    search = flags.given(options, "trials", "seed")
    if search and not options.distance:
        raise ValueError(f"--{next(iter(search))} belongs to the search for the distance; add --distance")
    for index, source in enumerate(sources(options.code)):
        if is_file(source[0]):
            matrices = load_checks(*source, orientation=options.orientation)
        else:
            matrices = matrices_of(css.codes.get(source[0]))
        shown = matrices if "hx" in matrices else {"checks": matrices["x_part"] + matrices["z_part"]}
        print("\n" * bool(index) + f"code: {' '.join(source)}")
        print(f"n: {next(iter(matrices.values())).shape[1]}")
        for name, matrix in shown.items():
            rows, columns = (_weight_range((matrix != 0).sum(axis)) for axis in (1, 0))
            print(f"{name}: {matrix.shape[0]} rows, row weight {rows}, column weight {columns}")
        try:
            code = code_of(matrices)
        except ValueError:
            print("checks commute: no", flush=True)
            raise
        print("checks commute: yes", flush=True)
        print(f"k: {code.k}", flush=True)
        if options.distance:
            _print_distance(code, progress=not options.quiet, **search)
    return 0


def _print_distance(code: Any, **search: Any) -> None:
    found = css.distance(code, **search)
    labels = (found.x + 2 * found.z).tolist()
    print(f"distance: at most {found.upper} (an upper bound, from {found.trials} random trials)")
    kind = "logical operator" if code.k else "stabilizer (k = 0, so there is no logical operator)"
    print(f"{kind}:", "*".join(f"{'IXZY'[label]}{qubit}" for qubit, label in enumerate(labels) if label))


def _weight_range(weights: Any) -> str:
    if not weights.size or weights.min() == weights.max():
        return str(weights.max(initial=0))
    return f"{weights.min()} to {weights.max()} (mean {weights.mean():.2f})"
