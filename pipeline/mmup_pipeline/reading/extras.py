"""The formats whose libraries are installed only on request."""

from importlib.util import find_spec

from mmup_core.wording import how_to_install
from mmup_pipeline.reading.blocks import UnreadableError

MISSING_EXTRAS = {
    "python_calamine": f"reading a workbook needs calamine: {how_to_install('excel')}",
    "pyogrio": f"reading GeoPackage or GeoJSON needs pyogrio: {how_to_install('geo')}",
}
"""What to say for each module that is missing. `Faults` says it once, and names no file."""


def require(module: str) -> None:
    """Raise an `UnreadableError` with the command that installs a module, if it is missing."""
    if not find_spec(module):
        raise UnreadableError(MISSING_EXTRAS[module])
