"""Show n, k, the weights of a code, and whether its checks commute."""

import argparse
from typing import Any

from css._cli import flags

EXAMPLES = """
  css-bp info gross
  css-bp info hx.alist hz.alist"""


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_code(parser)


def run(options: argparse.Namespace) -> int:
    from css import codes
    from css._codes.css_code import Code
    from css._files import load_pair
    from css._study.sources import is_file, sources

    for index, source in enumerate(sources(options.code)):
        if is_file(source[0]):
            hx, hz = load_pair(*source, orientation=options.orientation)
            matrices = {"hx": hx, "hz": hz}
        elif isinstance(code := codes.get(source[0]), Code):
            matrices = {"hx": code.hx, "hz": code.hz}
        else:
            matrices = {"checks": code.x_part + code.z_part}
        print("\n" * bool(index) + f"code: {' '.join(source)}")
        print(f"n: {next(iter(matrices.values())).shape[1]}")
        for name, matrix in matrices.items():
            rows, columns = (_span((matrix != 0).sum(axis)) for axis in (1, 0))
            print(f"{name}: {matrix.shape[0]} rows, row weight {rows}, column weight {columns}")
        try:
            code = Code(hx, hz) if is_file(source[0]) else code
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
