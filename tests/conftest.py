import subprocess

import pytest
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("oracles")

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
