"""Amazon S3, and the stores that speak its protocol."""

from collections.abc import Iterator
from http import HTTPStatus

import boto3
from apache_beam.io.aws.clients.client_options import get_client_kwargs
from apache_beam.options.pipeline_options import PipelineOptions, S3Options
from botocore import exceptions
from botocore.config import Config

from mmup_pipeline.files.stores import base
from mmup_pipeline.files.stores.base import ObjectInfo, bucket_and_key

# These pass, though S3 sends them with a status that says otherwise.
_PASSING = ("RequestTimeout", "ExpiredToken", "Throttling", "ConditionalRequestConflict")
_UNUSABLE = (
    exceptions.NoCredentialsError,
    exceptions.PartialCredentialsError,
    exceptions.ParamValidationError,
)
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
        version = options.view_as(S3Options).s3_api_version
        self._client = boto3.session.Session().client("s3", api_version=version, **given)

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
        if not isinstance(error, exceptions.ClientError):
            return HTTPStatus.BAD_REQUEST if isinstance(error, _UNUSABLE) else None
        is_passing = error.response.get("Error", {}).get("Code") in _PASSING
        status: int | None = error.response.get("ResponseMetadata", {}).get("HTTPStatusCode")
        return None if is_passing or status == HTTPStatus.OK else status  # A copy can fail late.


def _named(path: str) -> dict[str, str]:
    return dict(zip(("Bucket", "Key"), bucket_and_key(path), strict=True))
