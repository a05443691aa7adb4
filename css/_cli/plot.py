"""Plot failure rates against p, with their intervals, from results files."""

import argparse
from pathlib import Path

import css
from css._cli.flags import add_per_round, check_output

EXAMPLES = """
  css-bp plot results.csv
  css-bp plot memory.csv --per-round
  css-bp plot monday.csv tuesday.csv --count logical --title "Gross code" --out gross.pdf"""


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("results", nargs="+", metavar="RESULTS", help="files from simulate --out")
    add("-o", "--out", help="a .png, .svg or .pdf file (default: the first RESULTS as .png)")
    add("--count", choices=("failures", "unsolved", "logical"), default="failures", help="what to plot")
    add_per_round(add, "plot")
    add("--title", help="the title (default: what all curves share)")


def run(options: argparse.Namespace) -> int:
    results = css.Results.read(*options.results)
    out = options.out or str(Path(options.results[0]).with_suffix(".png"))
    check_output(out, options.results)
    results.plot(out, count=options.count, title=options.title, per_round=options.per_round)
    print(f"wrote {out}")
    return 0
