"""Show n, k, the weights of a code, and whether its checks commute."""

import argparse
from typing import Any

from css._cli import flags

EXAMPLES = """
  css-bp info gross
  css-bp info hx.alist hz.alist
  css-bp info pauli_strings.txt"""


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_code(parser)


def run(options: argparse.Namespace) -> int:
    from css import codes
    from css._files.loading import code_of, load_checks
    from css._files.saving import matrices_of
    from css._study.sources import is_file, sources

    for index, source in enumerate(sources(options.code)):
        if is_file(source[0]):
            matrices = load_checks(*source, orientation=options.orientation)
        else:
            matrices = matrices_of(codes.get(source[0]))
        shown = matrices if "hx" in matrices else {"checks": matrices["x_part"] + matrices["z_part"]}
        print("\n" * bool(index) + f"code: {' '.join(source)}")
        print(f"n: {next(iter(matrices.values())).shape[1]}")
        for name, matrix in shown.items():
            rows, columns = (_span((matrix != 0).sum(axis)) for axis in (1, 0))
            print(f"{name}: {matrix.shape[0]} rows, row weight {rows}, column weight {columns}")
        try:
            code = code_of(matrices)
        except ValueError:
            print("checks commute: no", flush=True)
            raise
        print("checks commute: yes", flush=True)
        print(f"k: {code.k}")
    return 0


def _span(weights: Any) -> str:
    if not weights.size or weights.min() == weights.max():
        return str(weights.max(initial=0))
    return f"{weights.min()} to {weights.max()} (mean {weights.mean():.2f})"
