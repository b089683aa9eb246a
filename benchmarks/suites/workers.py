"""Many workers against few, and the share of the job that more cores cannot speed up."""

import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from benchmarks.inputs import Inventory
from benchmarks.jobs import BUDGET, same_plan
from benchmarks.measure import Row, plan, process, side_by_side

_SAMPLES_A_SECOND = 200


def run(folder: Path) -> Iterator[Row]:
    """Start-up is the time that the same command takes on six rows.

    A job starts at most two workers to a core, so only a large machine really has 64.
    """
    standard, tiny = folder / "standard", folder / "tiny"
    Inventory().write(standard)
    Inventory(sites=2, nodes=3, edges=3).write(tiny)
    calls = {
        (inputs, workers): plan(
            inputs, folder / f"{inputs.name}{workers}", BUDGET, "--workers", workers
        )
        for inputs in (standard, tiny)
        for workers in (1, 2, 64)
    }
    took = dict(zip(calls, side_by_side(*calls.values(), repeats=5), strict=True))
    for workers in 2, 64:
        same_plan(folder / "standard1", folder / f"standard{workers}")

    for name, inputs in ("six rows", tiny), ("the standard inventory", standard):
        many, two = took[inputs, 64], took[inputs, 2]
        yield Row(f"64 workers against two, on {name}", many.seconds / two.seconds, "x", 1.3)
    yield Row("  peak memory", took[standard, 64].gigabytes, "GB")
    one, two = (took[standard, n].seconds - took[tiny, n].seconds for n in (1, 2))
    yield Row("one worker, after start-up", one, "s")
    yield Row("  two workers against one", one / two, "x", at_least=1.6)

    samples = _profile(calls[standard, 1], folder)
    samples.subtract(_profile(calls[tiny, 1], folder))
    whole = samples["serial"] + samples["parallel"]
    serial, held = samples["serial"] / whole, samples["parallel, with the GIL"] / whole
    yield Row("share of one worker's time that is serial", serial, "")
    yield Row("  or else holds the GIL", held, "")
    yield Row("  both", serial + held, "", at_most=0.15)


def _profile(command: list[object], folder: Path) -> Counter[str]:
    """py-spy's samples of a job with one worker, by what more workers would do for them."""
    samples = Counter[str]()
    for option in "--idle", "--gil":
        spy = Path(sys.executable).with_name("py-spy"), "record", "--nonblocking", option
        output = "--format", "raw", "--rate", _SAMPLES_A_SECOND, "--output", folder / "samples"
        process([*spy, *output, "--", *command], status=None)
        for line in (folder / "samples").read_text().splitlines():
            stack, count = line.rsplit(" ", 1)
            is_job = "in_background" in stack or (
                "commands/plan.py" in stack and "run_to_end" not in stack
            )
            if not is_job or "_find_and_load" in stack:  # A thread that waits, or an import.
                continue
            if "_WorkFn.process" in stack and "_decide" not in stack:
                samples["parallel" if option == "--idle" else "parallel, with the GIL"] += int(
                    count
                )
            elif option == "--idle":
                samples["serial"] += int(count)
    return samples
