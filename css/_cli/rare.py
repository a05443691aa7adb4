"""Estimate a failure rate that is too low to sample, for a code or a stim circuit."""

import argparse
import warnings

from css._cli import flags
from css._cli.flags import count
from css._decoding.settings import GRAPHS

EXAMPLES = """
  css-bp rare gross --p 0.008 --preset fast
  css-bp rare hx.alist hz.alist --p 0.001 --channel biased:10 --relay --chains 4000
  css-bp rare circuit.stim --preset fast

The exit status is 1 if the estimate cannot be trusted."""


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_code(parser, f"{flags.CODE}; or a .dem or .stim file")
    add = parser.add_argument
    add("--p", type=float, help="the physical error rate (required for a code)")
    add("--channel", help=flags.PAULI_CHANNELS)
    add("--chains", type=count, default=1000, metavar="N", help="the failures to follow (default 1000)")
    add("--steps", type=count, default=20, metavar="N", help="their moves at each level (default 20)")
    add("--seed", type=int, help="fixes the estimate (default: new errors in each run)")
    add("-q", "--quiet", action="store_true", help="show no progress bar")
    flags.add_settings(parser).add_argument(
        "--graph", choices=(*GRAPHS, "mechanisms"), help="the factor graph, as for decode"
    )


def run(options: argparse.Namespace) -> int:
    from css._circuits.models import read_model
    from css._decoding.names import keywords
    from css._decoding.settings import Settings
    from css._estimates.rare import UNTRUSTED, rare_failures
    from css._study.channels import as_noise
    from css._support.suffixes import is_model

    has_model = any(map(is_model, options.code))
    settings = keywords(flags.settings(options), {"graph": options.graph})
    Settings.of("circuit" if has_model else "code", settings, refusal=ValueError)
    if has_model:
        if len(options.code) > 1:
            raise ValueError(f"expected one .dem or .stim file alone, but got {' '.join(options.code)}")
        if given := [name for name in ("p", "channel", "orientation") if getattr(options, name) is not None]:
            raise ValueError(f"--{given[0]} does not apply to a .dem or .stim file; leave it out")
        subject, prior = read_model(options.code[0]), None
    else:
        if options.p is None:
            raise ValueError("a code needs its noise: give the physical error rate, as in --p 0.01")
        if (channel := options.channel or "depolarizing").lower().startswith(("erasure", "circuit")):
            raise ValueError(
                f"rare takes a .dem or .stim file, or one of the channels {flags.PAULI_CHANNELS}"
            )
        prior, subject = as_noise(channel, options.p).prior, flags.one_code(options)
    warnings.filterwarnings("ignore", UNTRUSTED)  # The report says so itself.
    effort = {name: getattr(options, name) for name in ("chains", "steps", "seed")}
    print(found := rare_failures(subject, prior, progress=not options.quiet, **effort, **settings))
    return 0 if found.trusted else 1
