"""Windows' rules for paths, on this system: the drive is a folder called `C:`."""

import ntpath
import os
from pathlib import Path

import pytest

from inventories import put, read
from mmup_pipeline.files import storage
from processes import assert_settled, publish

ROW = "source,target,default_cost,upgraded_cost\na,b,2,1\n"


@pytest.fixture
def drive(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(storage, "local_paths", ntpath)
    for name in "in/st.louis.csv", "in/oslo.csv", "hive/agent=a/0.csv", "hive/agent=b/0.csv":
        put(tmp_path / "C:" / name, ROW)


@pytest.mark.parametrize("given", [r"C:\in", r"C:\in\*.csv", r"C:\i?\**", r"C:/hive\..\in\\"])
def test_globs_and_stems(drive, given):
    assert read(given, names=["agent"], agent_from_filename=True) == [("oslo",), ("st.louis",)]


def test_hive_folders_and_folder_names(drive):
    assert read(r"C:\hive", names=["agent"]) == [("a",), ("b",)]
    assert read(r"C:\in\oslo.csv", names=["agent"], agent_from_folder=True) == [("in",)]


def test_latest_is_replaced_where_a_link_cannot_be_renamed_over(tmp_path, monkeypatch):
    def replace(draft, place):
        if Path(place).is_symlink():
            raise PermissionError(13, "Access is denied")
        os.replace(draft, place)

    monkeypatch.setattr(Path, "replace", replace)
    for _ in range(2):
        publish(tmp_path)
    assert_settled(tmp_path)
