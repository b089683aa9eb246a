"""Azure Blob Storage. A path is `azfs://account/container/key`, as in Beam."""

import os
import re
import time
from collections.abc import Iterator
from http import HTTPStatus
from typing import Any

from apache_beam.options.pipeline_options import AzureOptions, PipelineOptions
from azure.core.exceptions import ClientAuthenticationError, HttpResponseError
from azure.identity import DefaultAzureCredential
from azure.storage.blob import BlobServiceClient

from mmup_pipeline.files.stores import base
from mmup_pipeline.files.stores.base import ObjectInfo, bucket_and_key, checking_settings

_ONCE = {
    "retry_total": 0,
    "connection_timeout": base.CONNECT_SECONDS,
    "read_timeout": base.TIMEOUT_SECONDS,
}
_COPY_POLL_SECONDS = 0.2
# The client's own `account_name` misses most of these, unless the credential is a key.
_ACCOUNT = re.compile(
    r"""
    \b accountname=(?P<field>\w+)
    | (?:^|//|=) (?P<host>\w+) [\w.-]* \.blob\.(?:core|storage\.azure)\.
    | :// (?:localhost | [\d.]+ | [^/;]+:10000) (?::\d+)? /(?P<path>\w+)  # An emulator's address
    | \b usedevelopmentstorage=true
    """,
    re.VERBOSE,
)
_EMULATED = "devstoreaccount1"


class AzureStore(base.Store):
    """An option comes before the environment, and a connection string before an identity."""

    def __init__(self, options: PipelineOptions) -> None:
        self._options = options.view_as(AzureOptions)
        self._accounts: dict[str, Any] = {}

    def objects(self, prefix: str) -> Iterator[ObjectInfo]:
        container, key = self._locate(prefix)
        root = "/".join(prefix.split("/")[:4])
        for blob in container.list_blobs(name_starts_with=key, include=["metadata"]):
            if not (blob.metadata or {}).get("hdi_isfolder"):  # Data Lake's folders are blobs.
                yield ObjectInfo(f"{root}/{blob.name}", blob.size, blob.last_modified.timestamp())

    def info(self, path: str) -> ObjectInfo:
        blob = self._blob(path).get_blob_properties()
        return ObjectInfo(path, blob.size, blob.last_modified.timestamp())

    def read(self, path: str, span: range | None) -> bytes:
        part = {"offset": span.start, "length": len(span)} if span else {}
        return bytes(self._blob(path).download_blob(decompress=False, **part).readall())

    def write(self, path: str, data: bytes, replace: bool) -> None:
        self._blob(path).upload_blob(data, overwrite=replace)

    def copy(self, source: str, target: str) -> None:
        blob = self._blob(target)
        status = blob.start_copy_from_url(self._blob(source).url)["copy_status"]
        while status == "pending":
            time.sleep(_COPY_POLL_SECONDS)
            status = blob.get_blob_properties().copy.status
        if status != "success":
            raise ConnectionError(f"the copy has {status}")

    def delete(self, path: str) -> None:
        self._blob(path).delete_blob()

    def status_of(self, error: Exception) -> int | None:
        if isinstance(error, ClientAuthenticationError):
            return HTTPStatus.UNAUTHORIZED
        status: int | None = error.status_code if isinstance(error, HttpResponseError) else None
        return status if status and status >= HTTPStatus.BAD_REQUEST else None  # Or a cut answer.

    def _blob(self, path: str) -> Any:
        container, key = self._locate(path)
        return container.get_blob_client(key)

    def _locate(self, path: str) -> tuple[Any, str]:
        account, rest = bucket_and_key(path)
        container, _, key = rest.partition("/")
        if not container:
            raise FileNotFoundError(f"{path}: expected azfs://ACCOUNT/CONTAINER/PATH")
        if account not in self._accounts:
            with checking_settings(path):
                self._accounts[account] = self._connect(account)
        return self._accounts[account].get_container_client(container), key

    def _connect(self, account: str) -> Any:
        given, endpoint = self._options.azure_connection_string, self._options.blob_service_endpoint
        text = given or os.getenv("AZURE_STORAGE_CONNECTION_STRING", "")
        if endpoint and not given and _accounts_in(text) != {account.lower()}:
            text = ""  # Beside an endpoint, the environment may only give this account's key.
        for source, setting in ("the connection string", text), ("the endpoint", endpoint or ""):
            if others := _accounts_in(setting) - {account.lower()}:
                raise ValueError(
                    f"{source} is for the account {min(others)}, but the path names {account}; "
                    "change one of them"
                )
        if text:
            text = f"{text.rstrip(';')};BlobEndpoint={endpoint}" if endpoint else text
            return BlobServiceClient.from_connection_string(text, **_ONCE)
        # Even a value of None would overrule AZURE_CLIENT_ID.
        client_id = self._options.azure_managed_identity_client_id
        identity = {"managed_identity_client_id": client_id} if client_id else {}
        url = endpoint or f"https://{account}.blob.core.windows.net"
        return BlobServiceClient(url, DefaultAzureCredential(**identity), **_ONCE)


def _accounts_in(setting: str) -> set[str]:
    """The accounts that a connection string or an endpoint names. A custom domain names none."""
    found = _ACCOUNT.finditer(setting.lower())
    return {match["field"] or match["host"] or match["path"] or _EMULATED for match in found}
