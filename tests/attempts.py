"""Several attempts at one run, as a runner makes them: cut short, in other bundles, or at once."""

import itertools
import random
import threading
from contextlib import suppress

import apache_beam as beam
import pyarrow.parquet as pq
import pytest
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.runners.portability.fn_api_runner import FnApiRunner

from drivers import plan_rows
from mmup_pipeline import AllocateUpgrades, ComputeCurves, ReadEdges, WritePlan, grouping
from mmup_pipeline.files import listing, storage
from mmup_pipeline.runs.reader import PublishedRun
from mmup_pipeline.runs.staging import Run
from oracles import edge_table
from strategies import random_rows

BUDGET = 25


class ClusterStandIn(FnApiRunner):
    """The local engine under another name, so that mmup builds the job that a cluster gets."""


class Attempts:
    """Each attempt cuts the agents into another number of ranges, and has other workers."""

    def __init__(self, folder, output, patch, seed):
        self.rng, self.folder, self.output, self.patch = random.Random(seed), folder, output, patch
        rows = random_rows(seed, agents=30, nodes=5, edges=8)
        self.expected = plan_rows(rows, BUDGET)
        (folder / "in").mkdir()
        for i in range(6):
            pq.write_table(edge_table(rows[i::6]), folder / "in" / f"{i}.parquet")
        patch.setattr(grouping, "CHUNK_ROWS", 8)
        patch.setattr(listing, "TASK_FILES", 1)
        self.writes, self.at_write = itertools.count(), {}
        for name in "create", "duplicate", "write_first":
            patch.setattr(storage, name, self._counted(getattr(storage, name)))
        self._sizes = itertools.cycle(self.rng.sample([40, 64, 100, 240], 4))

    def _counted(self, write):
        def counted(*args):
            self.at_write.pop(next(self.writes), list)()
            return write(*args)

        return counted

    def attempt(self, run, workers=1):
        size = next(self._sizes)
        self.patch.setattr(grouping, "RANGE_ROWS", (size, size))
        read = ReadEdges(self.folder / "in")
        compute = ComputeCurves(scratch=self.folder / "scratch")
        with beam.Pipeline("FnApiRunner", PipelineOptions([], direct_num_workers=workers)) as job:
            job | read | compute | AllocateUpgrades(BUDGET) | WritePlan(run, source=read)

    def before_a_write(self, action):
        """Do something at one write of the next attempt: as often as not, among its last ones."""
        sizes, self._sizes = itertools.tee(self._sizes)
        start = next(self.writes)
        self.attempt(Run.new(self.output))  # Only to count them.
        self._sizes, end = sizes, next(self.writes)
        run = Run.new(self.output)
        count = end - start - 1
        back = self.rng.randrange(1, self.rng.choice([count, count // 4]))
        self.at_write[next(self.writes) + count - back] = lambda: action(run)
        return run

    def fail_and_restart(self):
        def fail(_):
            raise PermissionError("injected")

        run = self.before_a_write(fail)
        with pytest.raises(Exception, match="injected"):
            self.attempt(run)
        self.attempt(run, workers=2)
        self.check(run)
        self.attempt(run)  # Even a job that has finished may be run again.
        self.check(run)

    def overtake(self):
        """One attempt stalls, another does the whole job, and the first then goes on."""
        finished = []

        def rival(run):
            thread = threading.Thread(target=lambda: finished.append(self.attempt(run)))
            thread.start()
            thread.join()

        run = self.before_a_write(rival)
        with suppress(OSError, RuntimeError):  # The loser may fail, but must spoil nothing.
            self.attempt(run)
        assert finished
        self.check(run)

    def check(self, run):
        published = PublishedRun.open(self.output)
        assert published.summary["run_id"] == run.id
        for name in "plan", "agents", "curves", "basis":
            assert published.read(name).equals(getattr(self.expected, name)), name
