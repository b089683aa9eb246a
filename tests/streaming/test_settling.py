"""Which files are read, look by look."""

import sys

import pytest

from mmup_pipeline.files.listing import InputFile
from mmup_pipeline.reading.options import ReadOptions
from mmup_pipeline.watch import source
from mmup_pipeline.watch.inventory import FolderScan, Inventory, Stamp, Watched
from mmup_pipeline.watch.source import Settling

HEADER = "agent,source,target,default_cost,upgraded_cost\n"


def scan(inode=0, **sizes):
    stamps = [Stamp(InputFile(f"/absent/{n}", size, 0), False, inode) for n, size in sizes.items()]
    return FolderScan({stamp.file.path: stamp for stamp in stamps})


def taken(*looks):
    """What is read after each look."""
    folder, answers = Settling(), []
    for seen in looks:
        answers.append(folder.settled(seen))
        folder.taken = answers[-1] or folder.taken
    return answers


def test_a_change_is_read_once_when_two_looks_agree():
    a, b = scan(a=1), scan(b=1)
    assert taken(a, a, a, scan(), b, b, b) == [None, a, None, None, None, b, None]


def test_a_growing_file_holds_everything_back_however_long_it_grows():
    growing = [scan(a=1, copy=size) for size in range(30)]
    assert taken(*growing, growing[-1]) == [None] * 30 + [growing[-1]]


def test_a_folder_that_is_never_still_is_read_all_the_same():
    busy = [scan(**{f"f{i}": 1 for i in range(count)}) for count in range(1, 20)]
    read = [(i, answer) for i, answer in enumerate(taken(*busy)) if answer]
    assert len(read) >= 2
    assert all(answer == busy[i - 1] for i, answer in read)


def test_a_file_that_is_swapped_at_every_look_is_read_all_the_same():
    assert any(taken(*(scan(inode, a=1) for inode in range(10))))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells")
def test_a_file_that_is_open_for_writing_is_waited_for_but_not_for_ever(tmp_path, monkeypatch):
    with (tmp_path / "a.csv").open("w", buffering=1) as file:
        file.write(HEADER)
        seen = Watched(str(tmp_path), {}, "/absent", ReadOptions(), 1, 1).scan()
        assert taken(*[seen] * 9) == [None] * 9
        with monkeypatch.context() as patch:
            patch.setattr(source, "OPEN_SECONDS", 0)
            assert taken(seen, seen) == [None, seen]
    assert taken(seen, seen) == [None, seen]


def test_a_file_that_changes_between_the_look_and_the_read_is_put_off(tmp_path):
    watched = Watched(str(tmp_path), {}, "/absent", ReadOptions(), 1, 1)
    inventory = Inventory(watched)
    (tmp_path / "a.csv").write_text(HEADER + "a,x,y,2,1\n")
    (tmp_path / "b.csv").write_text(HEADER + "b,x,y,2,1\n")
    seen = watched.scan()
    (tmp_path / "b.csv").write_text(HEADER + "later,x,y,2,1\n")
    assert inventory.change_to(seen, 0) is None
    assert inventory.change_to(watched.scan(), 1).versions == {"a": 1, "later": 1}
    assert not inventory.forget_unreadable()
    (tmp_path / "c.parquet").write_bytes(b"PAR1")
    inventory.change_to(watched.scan(), 2)
    assert inventory.forget_unreadable()


def test_a_busy_folder_is_never_read_without_its_agents_file():
    def busy(count):
        agents = Stamp(InputFile("/absent/agents", int(count >= 6), 0), True)
        return FolderScan(
            scan(**{f"f{i}": 1 for i in range(count)}).files | {agents.file.path: agents}
        )

    read = list(filter(None, taken(*map(busy, range(1, 20)))))
    assert read
    assert all("/absent/agents" in answer.files for answer in read)


def test_a_new_kind_for_one_site_leaves_the_others_in_its_file_alone(tmp_path):
    header = HEADER.replace("\n", ",edge_id,capacity\n")
    (tmp_path / "links.csv").write_text(header + "a,x,y,2,1,e,1\nb,x,y,2,1,e,1\n")
    agents = tmp_path / "agents.csv"
    watched = Watched(str(tmp_path), {"agents": (str(agents),)}, "/absent", ReadOptions(), 1, 1)
    inventory, solved = Inventory(watched), []
    for version, kind in enumerate(["", "uniform", "graphic"]):
        agents.write_text(f"agent,matroid\nb,{kind}\n")
        solved.append(set(inventory.change_to(watched.scan(), version).versions))
    assert solved == [{"a", "b"}, {"b"}, {"b"}]


def test_a_changed_file_is_named_with_its_folder(tmp_path):
    watched = Watched(str(tmp_path), {}, "/absent", ReadOptions(), 1, 1)
    inventory = Inventory(watched)
    for version, site in enumerate("ab"):
        (tmp_path / f"agent={site}").mkdir()
        (tmp_path / f"agent={site}" / "part-0.csv").write_text(f"{HEADER}{site},x,y,2,1\n")
        change = inventory.change_to(watched.scan(), version)
    assert change.origin.news == "agent=b/part-0.csv added; site b solved"
