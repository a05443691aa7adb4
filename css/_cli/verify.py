"""Check in float64 that joint and four-state BP agree at every iteration."""

import argparse

import css
from css._cli import flags
from css._cli.flags import COUNT
from css._settings.settings import GRAPHS

EXAMPLES = """
  css-bp verify kasai24
  css-bp verify hx.alist hz.alist --p 0.03 --channel biased:10 --rule min_sum --scale 0.8
  css-bp verify kasai24 --against separate    # fails: that is another algorithm"""


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_code(parser)
    add = parser.add_argument
    add("--p", type=float, default=0.05, help="the physical error rate (default 0.05)")
    add("--channel", default="depolarizing", help=flags.PAULI_CHANNELS)
    add("--iterations", **COUNT, default=10, help="how many to compare (default 10)")
    add("--shots", **COUNT, default=16, help="how many errors to draw (default 16)")
    add("--seed", type=int, default=0, help="fixes the errors (default 0)")
    add("--against", choices=GRAPHS[1:], default="four_state", help="what joint BP is compared with")
    add("--initial", choices=("uniform", "random"), default="uniform", help="the first check messages")
    add("--tolerance", type=float, default=1e-9, help="a larger gap is a failure (default 1e-9)")
    flags.add_settings(parser, messages_only=True)


def run(options: argparse.Namespace) -> int:
    from css._experiments.channels import as_noise

    if not options.tolerance >= 0:
        raise ValueError(f"--tolerance must be 0 or more, not {options.tolerance}")
    if (noise := as_noise(options.channel, options.p)).heralded:
        raise ValueError(f"verify takes a channel with one prior for all shots: {flags.PAULI_CHANNELS}")
    given = flags.given(options, "iterations", "shots", "seed", "against", "initial")
    report = css.verify(flags.one_code(options), noise.prior, **given, **flags.settings(options))
    print(report)
    agree = report.largest_gap <= options.tolerance
    verdict = "within" if agree else "OVER"
    print(f"the largest gap, {report.largest_gap:.1e}, is {verdict} the tolerance of {options.tolerance:g}")
    return 0 if agree else 1
