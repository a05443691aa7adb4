"""Fit the error rate at which the curves of a family of codes cross."""

import argparse
import sys

from css._cli.flags import add_per_round, check_output

EXAMPLES = """
  css-bp simulate toric:6 toric:12 --channel pauli:1:0:0 --p 0.09 0.1 0.11 0.12 --decoder fast -o toric.csv
  css-bp threshold toric.csv --out threshold.png
  css-bp threshold results.csv --decoder fast --channel circuit --code surface:5 surface:7"""


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("results", nargs="+", metavar="RESULTS", help="files from simulate --out")
    add("-o", "--out", help="draw the curves and their crossing in this .png, .svg or .pdf file")
    add("--decoder", metavar="NAME", help="only this decoder (default: each in turn)")
    add("--channel", help="only this channel (default: each in turn)")
    add("--code", nargs="+", action="extend", metavar="NAME", help="only these codes")
    add_per_round(add, "cross")
    add("--title", help="the title (default: what all curves share)")


def run(options: argparse.Namespace) -> int:
    from css._figures.threshold import families, plot_thresholds, threshold_of
    from css._results.csv_file import read_totals

    check_output(options.out, options.results)
    chosen = families(read_totals(options.results), options.decoder, options.channel, options.code)
    found = []
    for family, rows in chosen.items():
        try:
            found.append(threshold_of(family, rows, options.per_round))
        except ValueError as reason:
            print(f"{family}: {reason}", file=sys.stderr)
        else:
            print(found[-1], flush=True)
    if found and options.out:
        plot_thresholds(found, options.out, options.title)
        print(f"wrote {options.out}")
    return int(len(found) < len(chosen))
