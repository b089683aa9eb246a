import doctest
import gc
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("oracles", "releases")

# A client that a test makes by mistake must not ask a metadata address for credentials.
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"

# Many images turn off Python's cache of bytecode. Each process of a test would then compile mmup.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False

ROOT = Path(__file__).parent.parent
_BLOCK = re.compile(r"^```(\w+)(?: (\S+))?\n(.*?)^```", re.MULTILINE | re.DOTALL)
_SESSION = re.compile(r"^\$ (mmup .*)\n((?:(?!\$).*\n)*)", re.MULTILINE)
_COMMAND = re.compile(r"^(?:mmup|cp) .*", re.MULTILINE)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=100,
    suppress_health_check=[HealthCheck.too_slow],
)
# For a change to the mathematics: pytest tests/core --hypothesis-profile=thorough
settings.register_profile("thorough", settings.get_profile("seeded"), max_examples=2000)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Collect the tests, which imports nearly all that they use, and then tune the process.

    As in the command, the garbage collector never looks at the million objects of the imports.
    """
    gc.disable()
    try:
        return (yield)
    finally:
        if "apache_beam" in sys.modules:
            import shortcuts

            shortcuts.take()
        gc.freeze()
        gc.set_threshold(20_000)
        gc.enable()


def pytest_itemcollected(item):
    if "browser" in item.fixturenames:
        item.add_marker(pytest.mark.slow)


@pytest.fixture
def mmup(capsys):
    """Run `mmup ARGS` in this process. The result looks like that of `drivers.run_command`."""
    from mmup_pipeline.cli import main

    def run(*args):
        argv = [str(arg) for arg in args]
        try:
            status = main(argv)
        except SystemExit as stop:
            status = stop.code
        return subprocess.CompletedProcess(argv, status, *capsys.readouterr())

    return run


@pytest.fixture
def follow(mmup, tmp_path, monkeypatch):
    """Do as a page says, in an empty folder. Returns the page's variables.

    Calls that begin with one of `reworded` must succeed, but may print other text than is shown.
    The others must print what `corrected` makes of the text that is shown.
    """
    from mmup_core.matroids import KINDS

    monkeypatch.chdir(tmp_path)
    kinds = dict(KINDS)

    def run(page, root=ROOT, reworded=(), corrected=str):
        if root != ROOT:  # A release's pages took a clone for granted.
            (tmp_path / "data").symlink_to(root / "data")
        variables, runner = {"__name__": page}, doctest.DocTestRunner()
        compared = 0
        for language, name, text in _BLOCK.findall((root / "docs" / page).read_text()):
            if language == "csv":
                Path(name).write_text(text)
            elif language == "python":
                exec(text, variables)
            elif language == "pycon":
                test = doctest.DocTestParser().get_doctest(text, variables, page, page, 0)
                report = []
                assert not runner.run(test, out=report.append, clear_globs=False).failed, report
                variables |= test.globs
            elif language == "console":  # `...` stands for any text.
                for line, shown in _SESSION.findall(text.replace("\\\n", "")):
                    said, compared = enter(line), compared + 1
                    is_reworded = line.removeprefix("mmup ").startswith(reworded)
                    shown = "..." if is_reworded else corrected(shown)
                    assert doctest.OutputChecker().check_output(shown, said, doctest.ELLIPSIS), said
            elif language == "sh":
                for line in _COMMAND.findall(text.replace("\\\n", "")):
                    enter(line)
        assert runner.tries or compared
        return variables

    def enter(line):
        program, *words = shlex.split(line, comments=True)
        if program == "cp":
            return shutil.copy(*words)
        result = mmup(*words)
        assert result.returncode == 0, result.stderr
        return result.stdout

    yield run
    KINDS.clear()
    KINDS.update(kinds)
