"""Calling GDAL, through pyogrio."""

import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from mmup_pipeline.reading.blocks import UnreadableError

_ONE_AT_A_TIME = threading.RLock()  # The filters of warnings are those of the whole process.


@contextmanager
def gdal_errors(what: str) -> Iterator[None]:
    """Turns GDAL's errors into ours, and silences its warnings, which name temporary files."""
    from pyogrio import set_gdal_config_options
    from pyogrio.errors import DataLayerError, DataSourceError

    # They are Python's only on the thread that imported pyogrio. On others, GDAL prints them.
    set_gdal_config_options({"CPL_LOG": os.devnull})
    try:
        with _ONE_AT_A_TIME, warnings.catch_warnings(action="ignore"):
            yield
    except (DataLayerError, DataSourceError) as error:
        raise UnreadableError(f"it is damaged {what}: {error}") from None
