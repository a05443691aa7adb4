"""Estimate a failure rate that is too low to sample, for a code or a stim circuit."""

import argparse
import warnings
from typing import Any

import css
from css._cli import flags
from css._cli.flags import COUNT, count
from css._settings.settings import GRAPHS
from css._support.suffixes import is_model

EXAMPLES = """
  css-bp rare gross --p 0.008 --preset fast
  css-bp rare hx.alist hz.alist --p 0.001 --channel biased:10 --relay --chains 4000
  css-bp rare bb72 --channel circuit --rounds 6 --p 0.0005 --preset fast
  css-bp rare circuit.stim --preset fast

The exit status is 1 if the estimate cannot be trusted."""


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_code(parser, f"{flags.CODE}; or a .dem or .stim file")
    add = parser.add_argument
    add("--p", type=float, help="the physical error rate (required for a code)")
    add("--channel", help=f"{flags.PAULI_CHANNELS}; or circuit, or circuit:X")
    add("--rounds", type=count, metavar="R", help="the length of the memory, for the circuit channel")
    flags.add_memory(add)
    add("--chains", **COUNT, default=1000, help="the failures to follow (default 1000)")
    add("--steps", **COUNT, default=20, help="their moves at each level (default 20)")
    add("--seed", type=int, help="fixes the estimate (default: new errors in each run)")
    add("-q", "--quiet", action="store_true", help="show no progress bar")
    settings = flags.add_settings(parser)
    settings.add_argument("--graph", choices=(*GRAPHS, "mechanisms"), help="the factor graph, as for decode")


def run(options: argparse.Namespace) -> int:
    from css._estimates.rare import UNTRUSTED
    from css._settings.names import keywords

    subject, prior = (_model(options), None) if any(map(is_model, options.code)) else _noisy_code(options)
    settings = keywords(flags.settings(options), {"graph": options.graph})
    warnings.filterwarnings("ignore", UNTRUSTED)  # The report says so itself.
    effort = flags.given(options, "chains", "steps", "seed")
    print(found := css.rare_failures(subject, prior, progress=not options.quiet, **effort, **settings))
    return 0 if found.trusted else 1


def _model(options: argparse.Namespace) -> Any:
    from css._models.stim_models import checked_source

    if len(options.code) > 1:
        raise ValueError(f"expected one .dem or .stim file alone, but got {' '.join(options.code)}")
    if misplaced := flags.given(options, "p", "channel", "rounds", "orientation", "noise", "cnot_schedule"):
        flag = next(iter(misplaced)).replace("_", "-")
        raise ValueError(f"--{flag} does not apply to a .dem or .stim file; leave it out")
    return checked_source(options.code[0])


def _noisy_code(options: argparse.Namespace) -> tuple[Any, Any]:
    """A code and its prior, or else its memory circuit and None."""
    from css._experiments.channels import as_noise

    if options.p is None:
        raise ValueError("a code needs its noise: give the physical error rate, as in --p 0.01")
    noise = as_noise(options.channel or "depolarizing", options.p, options.rounds)
    if noise.basis:
        memory = {"noise": options.noise or "uniform", "schedule": flags.cnot_schedule(options)}
        memory |= {"rounds": noise.rounds, "basis": noise.basis, "progress": not options.quiet}
        return css.memory_circuit(flags.one_code(options), noise.p, **memory), None
    if options.noise or options.cnot_schedule:
        raise ValueError("--noise and --cnot-schedule are those of a memory circuit: add --channel circuit")
    if noise.heralded or noise.rounds > 1:
        raise ValueError(f"rare takes a circuit, or one round of one of the channels {flags.PAULI_CHANNELS}")
    return flags.one_code(options), noise.prior
