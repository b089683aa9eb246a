"""Run benchmark suites: `python -m benchmarks [SUITE...]`.

A suite is a module in `suites` whose `run(folder)` yields rows. It makes its own seeded inputs in
that folder, and raises if an answer differs from a peer's.
"""

import argparse
import os
import pkgutil
import platform
import sys
import tempfile
from importlib import import_module
from pathlib import Path

from benchmarks import suites
from benchmarks.measure import processor_ticks


def main() -> int:
    """Print each suite's figures. The exit status is 1 if any misses its target."""
    names = [module.name for module in pkgutil.iter_modules(suites.__path__)]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"of {', '.join(names)}")
    chosen = parser.parse_args().suites or names
    if unknown := set(chosen) - set(names):
        parser.error(f"no suite {', '.join(sorted(unknown))}")
    # Many images set this. Each command would then compile mmup, as an installed one never does.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    missed = 0
    for name in chosen:
        suite = import_module(f"{suites.__name__}.{name}")
        print(f"\n{name}: {suite.__doc__.splitlines()[0]}", flush=True)
        before = processor_ticks()
        with tempfile.TemporaryDirectory(prefix="mmup-bench-") as folder:
            for row in suite.run(Path(folder)):
                print(f"  {row}", flush=True)
                missed += row.missed
        busy, stolen = (now - then for now, then in zip(processor_ticks(), before, strict=True))
        if stolen > 0.02 * busy:
            print(f"  The host withheld {stolen / (busy + stolen):.0%} of this machine's time.")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
