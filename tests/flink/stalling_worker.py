#!/usr/bin/env python3
"""A worker that stalls once in a job, with part of the output written, until it is killed.

So a test need not race the job. The worker that stalls makes STALLED a link to its
TaskManager's process id.
"""

import os
import runpy
import sys
import threading
from contextlib import suppress
from itertools import count
from pathlib import Path

_files = count()


def stall(event, arguments):
    is_table = event == "os.rename" and str(arguments[1]).endswith(".parquet")
    if is_table and next(_files) == 4:
        with suppress(FileExistsError):
            os.symlink(str(os.getppid()), os.environ["STALLED"])
            threading.Event().wait()


if __name__ == "__main__":
    sys.addaudithook(stall)
    worker = Path(__file__).parents[2] / "pipeline" / "deploy" / "flink" / "worker.py"
    runpy.run_path(str(worker), run_name="__main__")
