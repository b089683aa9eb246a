"""Real `mmup` processes that a test can stop at a chosen point, and what must hold afterwards."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pyarrow.parquet as pq

from drivers import TABLES

ROOT = Path(__file__).parents[1]
TINY = ROOT / "data" / "tiny.csv"
PATH = os.pathsep.join(str(ROOT / part) for part in ("", "pipeline", "tests"))


def plan(output, *more):
    return ["plan", TINY, "--budget", 2, "--output", output, *more]


@contextmanager
def started(args, before="", env=None, prefix=(), **popen):
    """`mmup ARGS` in a process group of its own, after the Python statements `before`."""
    code = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        f"{before}\nfrom mmup_pipeline.cli.process import main; main()"
    )
    with subprocess.Popen(
        [*map(str, prefix), sys.executable, "-c", code, *map(str, args)],
        env={**os.environ, "PYTHONPATH": PATH, **(env or {})},
        **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **popen},
        start_new_session=True,
    ) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def finished(args, **how):
    with started(args, **how) as process:
        out, err = process.communicate(timeout=300)
    return subprocess.CompletedProcess(args, process.returncode, out, err)


def stuck_in_a_kernel(flag):
    """Statements after which solving makes the file `flag`, and then never comes back to Python."""
    return f"""
import ctypes, logging, pathlib
signal.alarm(900)  # In case the test itself is killed.
logging.basicConfig(handlers=[logging.NullHandler()])
import mmup_pipeline.solving
def forever(batch):
    pathlib.Path({str(flag)!r}).touch()
    lock = ctypes.create_string_buffer(128)
    for _ in range(2):
        ctypes.CDLL(None).pthread_mutex_lock(lock)
mmup_pipeline.solving.compute_curves = forever
"""


def wait_for(condition, process=None):
    deadline = time.monotonic() + 240
    while not condition():
        assert process is None or process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.02)


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def whole_runs(output):
    """The ids in `runs/`, having checked that each is whole, and that the pointers name one."""
    runs = sorted((output / "runs").glob("*"))
    for run in runs:
        summary = json.loads((run / "summary.json").read_text())
        rows = {table: pq.ParquetDataset(run / table).read().num_rows for table in TABLES}
        assert (rows["plan"], rows["agents"]) == (summary["upgrades"], summary["agents"])
    if os.path.lexists(output / "latest"):
        assert (output / "latest").resolve() in runs
    if (output / "latest.json").exists():
        assert output / json.loads((output / "latest.json").read_text())["path"] in runs
    return [run.name for run in runs]


def assert_settled(output):
    """Nothing is left but whole runs, and both pointers name the newest."""
    newest = whole_runs(output)[-1]
    assert sorted(os.listdir(output)) == ["latest", "latest.json", "runs"]
    assert os.readlink(output / "latest") == f"runs/{newest}"
    assert json.loads((output / "latest.json").read_text())["run_id"] == newest


def stage(run):
    """Write the files of a small run, with no job. Returns their manifest."""
    from mmup_core.output.schemas import SCHEMAS
    from mmup_pipeline.files import storage

    files = {f"{table}/part-000000.parquet": run.new_file(".parquet") for table in TABLES}
    for table, path in zip(TABLES, files.values(), strict=True):
        with storage.create(path) as file:
            pq.write_table(SCHEMAS[table].empty_table(), file)
    files["summary.json"] = run.new_file(".json")
    summary = {"run_id": run.id, "upgrades": 0, "agents": 0}
    storage.write_bytes(files["summary.json"], json.dumps(summary).encode())
    return files


def publish(output, keep_runs=None):
    from mmup_pipeline.runs.staging import staged_run

    with staged_run(output) as run:
        run.publish(stage(run), {}, keep_runs)
    return run.id
