"""`mmup report`."""

from argparse import Namespace
from importlib.util import find_spec

from mmup_core.errors import InputError
from mmup_core.wording import how_to_install, printable
from mmup_pipeline.files import storage
from mmup_pipeline.runs.reader import PublishedRun
from mmup_pipeline.runtime import console
from mmup_pipeline.runtime.beam_options import use_store_options

INSTALL = f"the report needs Plotly and Jinja: {how_to_install('report')}"


def is_installed() -> bool:
    """Whether the `report` extra is there."""
    return all(map(find_spec, ("jinja2", "plotly")))


def run(options: Namespace) -> int:
    """Write a run's page, and print its path."""
    if not is_installed():
        raise InputError(INSTALL)
    from mmup_pipeline.report.page import check_path, default_path, render

    use_store_options(options.beam)
    published = PublishedRun.open(options.folder)
    path = options.output or default_path(options.folder, published)
    texts = (options.title, options.unit, options.currency)
    title, unit, currency = (printable(" ".join((text or "").split())) for text in texts)
    try:
        check_path(path, published)
        html, contents = render(published, options.map, title, unit, currency)
        storage.write_bytes(storage.absolute(path), html.encode())
    except OSError as error:
        raise InputError(f"cannot write {storage.absolute(path)}: {error}") from None
    if contents.why_no_map:
        console.note(f"mmup: the page has no map: {contents.why_no_map}")
    if currency and not published.is_priced:
        console.note("mmup: --currency is not shown, since this run has no prices; see --unit")
    if omissions := contents.omissions():
        console.note(f"The page leaves some things out, to stay small. {' '.join(omissions)}")
    console.say(f"Report: {path}")
    return 0
