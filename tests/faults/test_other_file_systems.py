"""A file system that only Beam knows."""

from apache_beam.io.filesystem import FileMetadata
from apache_beam.io.localfilesystem import LocalFileSystem

from processes import TINY, plan


def local(path):
    return path.removeprefix("mirror://host")


class Mirror(LocalFileSystem):
    """The local disk, under a scheme of its own."""

    @classmethod
    def scheme(cls):
        return "mirror"

    def _url_dirname(self, path):
        return path.rpartition("/")[0]

    def _list(self, folder):
        for file in LocalFileSystem(None)._list(local(folder)):
            yield FileMetadata(
                f"mirror://host{file.path}", file.size_in_bytes, file.last_updated_in_seconds
            )

    def exists(self, path):
        return super().exists(local(path))

    def metadata(self, path):
        return super().metadata(local(path))

    def create(self, path, *args, **how):
        return super().create(local(path), *args, **how)

    def open(self, path, *args, **how):
        return super().open(local(path), *args, **how)

    def delete(self, paths):
        LocalFileSystem(None).delete(list(map(local, paths)))


def test_it_is_read_and_written(mmup, tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "links.csv").write_bytes(TINY.read_bytes())
    output = f"mirror://host{tmp_path}/out"
    result = mmup("plan", f"mirror://host{tmp_path}/in", *plan(output)[2:])
    assert result.stdout == mmup(*plan(tmp_path / "local")).stdout, result.stderr
    assert mmup("verify", output).returncode == 0
