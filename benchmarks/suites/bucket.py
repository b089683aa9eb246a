"""1M shuffled rows on the S3 mock, against the same job on a disk. It needs no real bucket."""

import os
import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks.inputs import Inventory
from benchmarks.measure import Row, mmup, process
from mmup_pipeline.files import storage

sys.path.append(str(Path(__file__).parents[2] / "tests"))
import mocks

_REPEATS = 5


def run(folder: Path) -> Iterator[Row]:
    """The mock shares this machine's cores with the job. A proxy counts the bytes of one run."""
    paths = Inventory(sites=1000).write(folder / "in", sites_per_file=125, shuffled=True)

    def plan(root: object, port: int) -> tuple[float, str]:
        call = mmup("plan", f"{root}/in", "--budget=10000", f"--output={root}/out", "--keep-runs=1")
        usage = process(call, **mocks.environment("s3", port))
        return usage.seconds, usage.output

    with mocks.serving("s3") as port:
        os.environ.update(mocks.environment("s3", port))
        for path in paths:
            storage.write_bytes(f"s3://bucket/in/{path.name}", path.read_bytes())
        rounds = [(plan(folder, port), plan("s3://bucket", port)) for _ in range(_REPEATS)]
        (local, answer), (remote, remote_answer) = map(min, zip(*rounds, strict=True))
        if answer != remote_answer:
            raise AssertionError(f"the plans differ:\n{answer}\n{remote_answer}")
        with mocks.Proxy("s3", port) as proxy:
            plan("s3://bucket", proxy.port)

    moved = proxy.received + sum(path.stat().st_size for path in paths)
    yield Row("mmup plan, on a disk", local, "s")
    yield Row("  from a bucket into a bucket", remote / local, "x", at_most=3)
    yield Row("bytes written, and the input's", moved / 1e6, "MB")
    yield Row("  bytes read against those", proxy.sent / moved, "x", at_most=3)
