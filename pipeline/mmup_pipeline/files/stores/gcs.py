"""Google Cloud Storage."""

import os
from collections.abc import Iterator
from http import HTTPStatus
from typing import Any

from apache_beam.io.gcp.gcsio import create_storage_client
from apache_beam.options.pipeline_options import PipelineOptions
from google.api_core.exceptions import GoogleAPICallError
from google.auth.exceptions import OAuthError, RefreshError

from mmup_pipeline.files.stores import base
from mmup_pipeline.files.stores.base import ObjectInfo, bucket_and_key

_ONCE = {"retry": None, "timeout": (base.CONNECT_SECONDS, base.TIMEOUT_SECONDS)}


class GcsStore(base.Store):
    """Credentials are Beam's. An emulator, which `STORAGE_EMULATOR_HOST` names, gets none."""

    def __init__(self, options: PipelineOptions) -> None:
        is_real = not os.environ.get("STORAGE_EMULATOR_HOST")
        self._client = create_storage_client(options, use_credentials=is_real)

    def objects(self, prefix: str) -> Iterator[ObjectInfo]:
        bucket, key = bucket_and_key(prefix)
        for blob in self._client.list_blobs(bucket, prefix=key, **_ONCE):
            yield ObjectInfo(f"gs://{bucket}/{blob.name}", blob.size, blob.updated.timestamp())

    def info(self, path: str) -> ObjectInfo:
        blob = self._blob(path)
        blob.reload(**_ONCE)
        return ObjectInfo(path, blob.size, blob.updated.timestamp())

    def read(self, path: str, span: range | None) -> bytes:
        part = {"start": span[0], "end": span[-1], "checksum": None} if span else {}
        # As it is stored, even if that is gzip: a size and a span are of those bytes.
        return bytes(self._blob(path).download_as_bytes(raw_download=True, **part, **_ONCE))

    def write(self, path: str, data: bytes, replace: bool) -> None:
        self._blob(path).upload_from_string(
            data, "application/octet-stream", if_generation_match=None if replace else 0, **_ONCE
        )

    def copy(self, source: str, target: str) -> None:
        old, new = self._blob(source), self._blob(target)
        old.bucket.copy_blob(old, new.bucket, new.name, **_ONCE)

    def delete(self, path: str) -> None:
        self._blob(path).delete(**_ONCE)

    def status_of(self, error: Exception) -> int | None:
        if isinstance(error, RefreshError | OAuthError) and not error.retryable:
            return HTTPStatus.UNAUTHORIZED  # The login was refused, as it is for a revoked key.
        return error.code if isinstance(error, GoogleAPICallError) else None

    def _blob(self, path: str) -> Any:
        bucket, key = bucket_and_key(path)
        return self._client.bucket(bucket).blob(key)
