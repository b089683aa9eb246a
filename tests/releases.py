"""The released commits, taken from git, and ways to run the same thing on one and on this tree."""

import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from dataclasses import dataclass
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from drivers import OF_ONE_RUN, TABLES

ROOT = Path(__file__).parents[1]

# Add each release here: one commit for each format version, and any that adds to the interface.
RELEASES = ["3dce3aa", "24ff7ea"]


@dataclass(frozen=True)
class Checkout:
    """A source tree, run with the dependencies of this environment."""

    root: Path

    def python(self, *args, cwd=None):
        path = os.pathsep.join(str(self.root / part) for part in ("", "pipeline"))
        return subprocess.run(
            [sys.executable, "-P", *map(str, args)],
            env={**os.environ, "PYTHONPATH": path},
            cwd=cwd,
            capture_output=True,
            text=True,
            timeout=300,
        )

    def output_of(self, *args, cwd=None):
        result = self.python(*args, cwd=cwd)
        assert result.returncode == 0, result.stderr
        return result.stdout

    def mmup(self, *args):
        return self.python("-m", "mmup_pipeline", *args)


TODAY = Checkout(ROOT)


def released(commit):
    """A commit's tree. It is kept in build/, so that its kernels are compiled only once."""
    folder = ROOT / "build" / "releases" / commit
    if not folder.exists():
        archive = subprocess.run(["git", "-C", ROOT, "archive", commit], capture_output=True)
        if archive.returncode:
            stop = pytest.fail if os.environ.get("CI") else pytest.skip
            stop(f"git has no commit {commit}: these tests need the project's whole history")
        folder.parent.mkdir(parents=True, exist_ok=True)
        draft = Path(tempfile.mkdtemp(dir=folder.parent))
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
            tar.extractall(draft, filter="data")
        try:
            draft.rename(folder)
        except OSError:  # Another test process was quicker.
            shutil.rmtree(draft)
    return Checkout(folder)


def assert_same_run(old, new):
    """The new run has the old one's tables, and all that its summary says, but for its name."""
    for name in (*TABLES, "frontier") if Path(old, "frontier").exists() else TABLES:
        was, now = (pq.read_table(Path(run, name)) for run in (old, new))
        assert now.schema == was.schema
        columns = [column for column in was.schema.names if column != "run_id"]
        assert now.select(columns).equals(was.select(columns)), name
    was, now = (json.loads(Path(run, "summary.json").read_text()) for run in (old, new))
    assert_keys_kept(was, now, but=OF_ONE_RUN)


def assert_keys_kept(was, now, but=()):
    """Each key of some JSON, at any depth, still has its value. There may be more keys."""

    def cut(old, new):
        if isinstance(old, dict) and isinstance(new, dict):
            return {key: old[key] if key in but else cut(old[key], new[key]) for key in old}
        if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
            return list(map(cut, old, new))
        return new

    assert cut(was, now) == was
