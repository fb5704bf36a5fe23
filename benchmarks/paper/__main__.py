"""Reproduce the paper: python -m benchmarks.paper [--quick | --timing]."""

import argparse
import sys
import tempfile
from pathlib import Path

from benchmarks import hardware
from benchmarks.paper import plan, report, timing
from benchmarks.paper.run import run

# Wide enough for the quick mode's few repetitions, whose own spread is poorly known.
_QUICK_LIMIT = 6


def _count(text: str) -> int:
    if not text.isdigit() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number of at least 1, got {text!r}")
    return int(text)


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--quick", action="store_true", help="one setting, a few repetitions")
    mode.add_argument("--timing", action="store_true", help="the timing table alone")
    parser.add_argument("--repetitions", type=_count, help="for every row, in place of its own")
    parser.add_argument("--batch", type=_count, help="repetitions to vmap at once")
    parser.add_argument(
        "--folder",
        type=Path,
        default=Path("build/paper"),
        help="where a full run keeps its repetitions, and resumes from (default: %(default)s)",
    )
    args = parser.parse_args(arguments)
    if args.repetitions == 1 and not args.timing:
        parser.error("a standard error needs at least 2 repetitions")
    print(hardware.describe("scipy"), end="\n\n")
    if args.timing:
        print(timing.report(timing.measure(repetitions=args.repetitions or 2)))
        return 0
    if args.quick:
        with tempfile.TemporaryDirectory() as folder:  # a check must not resume
            results = run(plan.quick(args.repetitions), Path(folder), args.batch)
    else:
        try:
            results = run(plan.full(args.repetitions), args.folder, args.batch)
        except KeyboardInterrupt:
            print(f"\nStopped. The same command resumes from {args.folder}.", file=sys.stderr)
            return 130
    parts = report.summary(results), report.tables(results), report.departures(results)
    print("\n\n".join(part for part in parts if part))
    if args.quick:
        far = report.far_rows(report.compare(results).query("method != 'NCL'"), _QUICK_LIMIT)
        if len(far):
            print(f"Far from the published rows: {', '.join(far['method'])}", file=sys.stderr)
            return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
