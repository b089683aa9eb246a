"""Any step may run again, in other bundles, or twice at once with the loser finishing late."""

import os

import apache_beam as beam
import pytest

from attempts import Attempts
from drivers import read_run
from mmup_core.output.rows import BATCH_TABLES
from mmup_pipeline import AllocateUpgrades, ComputeCurves, ReadEdges, WritePlan
from processes import TINY, assert_settled, plan

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("seed", range(6))
def test_a_restart_publishes_each_row_once(tmp_path, monkeypatch, seed):
    Attempts(tmp_path, tmp_path / "out", monkeypatch, seed).fail_and_restart()
    assert_settled(tmp_path / "out")


@pytest.mark.parametrize("seed", range(6))
def test_an_attempt_that_is_overtaken_spoils_nothing(tmp_path, monkeypatch, seed):
    Attempts(tmp_path, tmp_path / "out", monkeypatch, seed).overtake()


def test_every_bundle_twice(mmup, tmp_path):
    once = mmup(*plan(tmp_path / "once"))
    assert mmup(*plan(tmp_path / "twice", "--direct_runner_bundle_repeat=1")).stdout == once.stdout
    assert read_run(tmp_path / "twice").basis == read_run(tmp_path / "once").basis
    assert_settled(tmp_path / "twice")


def test_a_table_that_has_lost_a_row_is_not_published(mmup, tmp_path, monkeypatch):
    basis_rows = BATCH_TABLES["basis"]
    monkeypatch.setitem(BATCH_TABLES, "basis", lambda chosen: basis_rows(chosen)[1:])
    result = mmup(*plan(tmp_path))
    assert result.returncode == 1
    assert "basis has 3 rows, but should have 4" in result.stderr
    assert os.listdir(tmp_path) == []


def test_a_part_that_comes_twice_is_not_published(tmp_path):
    pipeline = beam.Pipeline("FnApiRunner")
    parts = pipeline | ReadEdges(TINY) | ComputeCurves() | AllocateUpgrades(2)
    parts | beam.FlatMap(lambda part: [part, part]) | WritePlan(tmp_path)
    with pytest.raises(RuntimeError, match="exactly once"):
        pipeline.run()
    assert not (tmp_path / "runs").exists()
