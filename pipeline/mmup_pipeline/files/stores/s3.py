"""Amazon S3, and the stores that speak its protocol."""

from collections.abc import Iterator
from http import HTTPStatus

import botocore.session
from apache_beam.io.aws.clients.client_options import get_client_kwargs
from apache_beam.options.pipeline_options import PipelineOptions, S3Options
from botocore import exceptions
from botocore.config import Config

from mmup_pipeline.files.stores import base
from mmup_pipeline.files.stores.base import ObjectInfo, bucket_and_key

# These pass, though S3 sends them with a status that says otherwise.
_PASSING = ("RequestTimeout", "Throttling", "ConditionalRequestConflict")
# An answer to HEAD has no body to name the error, so its code is only its status.
_EXPIRED = ("ExpiredToken", "TokenRefreshRequired", "400")
# All of botocore's other errors are about the settings or the credentials.
_IN_TRANSIT = (
    exceptions.ConnectionError,
    exceptions.HTTPClientError,
    exceptions.IncompleteReadError,
    exceptions.FlexibleChecksumError,
    exceptions.PaginationError,
)
_CHECKSUM_SETTINGS = ("request_checksum_calculation", "response_checksum_validation")
_CONNECTIONS = 32


class S3Store(base.Store):
    """Beam's `--s3_*` and `--aws_*` options come first, and then boto3's usual places."""

    def __init__(self, options: PipelineOptions) -> None:
        config = Config(
            retries={"total_max_attempts": 1},
            connect_timeout=base.CONNECT_SECONDS,
            read_timeout=base.TIMEOUT_SECONDS,
            max_pool_connections=_CONNECTIONS,
        )
        given = get_client_kwargs(options, S3Options) | {"config": config}
        given["api_version"] = options.view_as(S3Options).s3_api_version
        session = botocore.session.Session()
        self._client = session.create_client("s3", **given)
        # Only a client knows its endpoint, which may come from a variable or from a profile.
        if ".amazonaws." not in self._client.meta.endpoint_url:
            # Some of S3's imitators reject checksums. This changes only the default.
            for name in _CHECKSUM_SETTINGS:
                session.session_var_map[name] = (name, f"AWS_{name.upper()}", "when_required", None)
            self._client = session.create_client("s3", **given)

    def objects(self, prefix: str) -> Iterator[ObjectInfo]:
        bucket, key = bucket_and_key(prefix)
        for page in self._client.get_paginator("list_objects_v2").paginate(
            Bucket=bucket, Prefix=key
        ):
            for item in page.get("Contents", ()):
                path = f"s3://{bucket}/{item['Key']}"
                yield ObjectInfo(path, item["Size"], item["LastModified"].timestamp())

    def info(self, path: str) -> ObjectInfo:
        head = self._client.head_object(**_named(path))
        return ObjectInfo(path, head["ContentLength"], head["LastModified"].timestamp())

    def read(self, path: str, span: range | None) -> bytes:
        part = {"Range": f"bytes={span[0]}-{span[-1]}"} if span else {}
        return bytes(self._client.get_object(**_named(path), **part)["Body"].read())

    def write(self, path: str, data: bytes, replace: bool) -> None:
        try:
            condition = {} if replace else {"IfNoneMatch": "*"}
            self._client.put_object(**_named(path), Body=data, **condition)
        except exceptions.ClientError as error:
            if replace or self.status_of(error) != HTTPStatus.NOT_IMPLEMENTED:
                raise
            self.write(path, data, replace=True)  # Some of S3's imitators have no conditions.

    def copy(self, source: str, target: str) -> None:
        self._client.copy_object(**_named(target), CopySource=_named(source))

    def delete(self, path: str) -> None:
        self._client.delete_object(**_named(path))

    def status_of(self, error: Exception) -> int | None:
        if isinstance(error, exceptions.BotoCoreError) and not isinstance(error, _IN_TRANSIT):
            return HTTPStatus.BAD_REQUEST
        if not isinstance(error, exceptions.ClientError) or _code_of(error) in _PASSING:
            return None
        status: int | None = error.response.get("ResponseMetadata", {}).get("HTTPStatusCode")
        return None if status == HTTPStatus.OK else status  # A copy can fail late.

    def may_have_expired(self, error: Exception) -> bool:
        if isinstance(error, exceptions.ClientError):
            return _code_of(error) in _EXPIRED
        # botocore has no class for the error that it raises when it knows the time of expiry.
        return isinstance(error, RuntimeError) and "still expired" in str(error)


def _code_of(error: exceptions.ClientError) -> str:
    return str(error.response.get("Error", {}).get("Code"))


def _named(path: str) -> dict[str, str]:
    return dict(zip(("Bucket", "Key"), bucket_and_key(path), strict=True))
