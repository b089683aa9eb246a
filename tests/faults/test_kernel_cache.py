"""Compiled kernels on disk: damaged, stale, shared, or with nowhere to go."""

import errno
import importlib
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numba
import pytest

from mmup_core.columnar import jit, kernel_cache
from processes import ROOT, assert_settled, finished, plan

HELPER = """
from mmup_core.columnar.jit import inline
OFFSET = {offset}
@inline
def scaled(x):
    return {factor} * x
"""
KERNEL = """
from mmup_core.columnar.jit import kernel
from toy_helper import OFFSET, scaled
@kernel
def f(x):
    return scaled(x) + OFFSET
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    folder = tmp_path / "install"
    for made in folder, tmp_path / "tmp":
        made.mkdir()
    (folder / "toy_helper.py").write_text(HELPER.format(factor=2, offset=0))
    (folder / "toy.py").write_text(KERNEL)
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "tmp"))
    monkeypatch.setenv("HOME", str(tmp_path / "no-home"))
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    return folder


def call():
    """The toy kernel's answer after a fresh import, and whether it came from the cache."""
    importlib.reload(kernel_cache)  # As in a new process, the sources are read anew.
    kernel = importlib.import_module("toy").f
    answer = kernel(21)
    del sys.modules["toy"], sys.modules["toy_helper"]
    assert not jit.is_compiling()
    return answer, bool(kernel.for_python.stats.cache_hits)


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: bytes(len(data)),
        lambda data: data[:500] + bytes([data[500] ^ 1]) + data[501:],
    ],
)
def test_a_damaged_file_is_passed_over_and_mended(install, damage):
    assert call() == (42, False)
    (file,) = install.glob("__pycache__/*.nbc")
    file.write_bytes(damage(file.read_bytes()))
    assert [call(), call()] == [(42, False), (42, True)]


def test_a_change_in_another_file_is_noticed(install):
    assert [call(), call()] == [(42, False), (42, True)]
    (install / "toy_helper.py").write_text(HELPER.format(factor=3, offset=0))
    assert call() == (63, False)
    (install / "toy_helper.py").write_text(HELPER.format(factor=3, offset=1))
    assert call() == (64, False)


@pytest.mark.parametrize("shared", ["__pycache__", "__pycache__/*.nbc"])
def test_nothing_is_loaded_that_others_could_have_written(install, shared):
    call()
    next(install.glob(shared)).chmod(0o777)
    assert [call(), call()] == [(42, False), (42, True)]


def test_a_full_disk_is_harmless(install, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "replace", full)
    assert [call(), call()] == [(42, False), (42, False)]
    assert os.listdir(install / "__pycache__") == []


def test_kernels_in_a_read_only_install_are_used_and_none_need_be(install, monkeypatch):
    call()
    monkeypatch.setattr(os, "access", lambda *_: False)
    assert call() == (42, True)
    shutil.rmtree(install / "__pycache__")
    assert [call(), call()] == [(42, False), (42, False)]


def test_numba_cache_dir_comes_first(install, tmp_path, monkeypatch):
    call()
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "chosen"))
    assert [call(), call()] == [(42, False), (42, True)]
    assert len(list(tmp_path.glob("chosen/*/*.nbc"))) == 1


@pytest.mark.slow
def test_the_job_runs_from_a_read_only_mount_with_no_home(install, tmp_path):
    read_only = f'mount --bind -o ro {install} {install} && exec "$@"'
    prefix = ["unshare", "-rm", "sh", "-c", read_only, "-"]
    if not shutil.which("unshare") or subprocess.run([*prefix, "true"]).returncode:
        pytest.skip("this user cannot mount a file system of its own")
    for package in ROOT / "mmup_core", ROOT / "pipeline" / "mmup_pipeline":
        shutil.copytree(package, install / package.name, ignore=shutil.ignore_patterns("*.nbc"))
    for folder in install.rglob("__pycache__"):
        folder.chmod(0o755)
    how = {"env": {"PYTHONPATH": str(install), "TMPDIR": str(tmp_path / "tmp")}, "cwd": tmp_path}

    def compiled_elsewhere(**more):
        result = finished(plan(tmp_path / "out"), **how, **more)
        assert result.returncode == 0, result.stderr
        assert_settled(tmp_path / "out")
        return [file.unlink() for file in tmp_path.glob("tmp/*/*.nbc")]

    assert compiled_elsewhere(prefix=prefix)
    assert not compiled_elsewhere()  # As when an image is built.
    assert not compiled_elsewhere(prefix=prefix)
    assert not (tmp_path / "no-home").exists()
