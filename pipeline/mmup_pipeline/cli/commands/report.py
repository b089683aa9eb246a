"""`mmup report`."""

from argparse import Namespace
from importlib.util import find_spec

from mmup_core.errors import InputError
from mmup_pipeline.files import storage
from mmup_pipeline.report import destination
from mmup_pipeline.runs.reader import PublishedRun
from mmup_pipeline.runtime import console
from mmup_pipeline.runtime.beam_options import use_store_options

INSTALL = "the report needs Plotly and Jinja: in a checkout of mmup, run pip install '.[report]'"


def is_installed() -> bool:
    """Whether the `report` extra is there."""
    return all(map(find_spec, ("jinja2", "plotly")))


def run(options: Namespace) -> int:
    """Write a run's page, and print its path."""
    if not is_installed():
        raise InputError(INSTALL)
    from mmup_pipeline.report.page import render

    use_store_options(options.beam)
    published = PublishedRun.open(options.folder)
    path = options.output or destination.default_path(options.folder, published)
    try:
        destination.check_path(path, published)
        page, omissions = render(published)
        storage.write_bytes(storage.absolute(path), page.encode())
    except OSError as error:
        raise InputError(f"cannot write {storage.absolute(path)}: {error}") from None
    if omissions:
        console.note(f"The page leaves some things out, to stay small. {' '.join(omissions)}")
    console.say(f"Report: {path}")
    return 0
