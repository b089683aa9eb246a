"""A folder for one verification, which the launcher and the workers can all reach."""

import shutil
import tempfile
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from mmup_core.errors import InputError
from mmup_pipeline.files import storage
from mmup_pipeline.files.stores.base import StoreUnavailableError
from mmup_pipeline.runs.protection import enclosing_run
from mmup_pipeline.runtime.beam_options import runs_locally


@contextmanager
def verification_folder(beam_options: Mapping[str, Any], output: str) -> Iterator[str]:
    """A new folder, which is removed afterwards.

    It is in `temp_location` if that is given. If not, a local job uses the system's temporary
    folder, and any other the `output` folder, which its workers must reach anyway.
    """
    default = tempfile.gettempdir() if runs_locally(beam_options) else output
    parent = storage.absolute(beam_options.get("temp_location") or default)
    if enclosing_run(parent):
        raise InputError(f"scratch files cannot go in the run {parent}; set --temp_location")
    folder = storage.join(parent, f".mmup-verify-{uuid.uuid4().hex}")
    try:
        try:
            storage.write_bytes(storage.join(folder, "started"), b"\n")
        except OSError as error:
            reason = getattr(error, "strerror", None) or error
            raise InputError(
                f"cannot write scratch files in {parent}: {reason}; "
                "set --temp_location to a folder that every worker can write"
            ) from None
        yield folder
    finally:
        storage.seal(folder)
        if storage.is_local(folder):
            shutil.rmtree(folder, ignore_errors=True)
        else:
            with suppress(OSError, StoreUnavailableError):
                storage.delete_objects(file.path for file in storage.objects(f"{folder}/"))
