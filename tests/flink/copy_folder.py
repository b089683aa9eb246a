"""Copy the files below a folder, to or from a bucket: `copy_folder.py SOURCE TARGET`."""

import sys
from pathlib import Path

import boto3

if __name__ == "__main__":
    source, target = sys.argv[1:]
    bucket = boto3.resource("s3").Bucket("bucket")
    if source.startswith("s3://"):
        prefix = source.removeprefix("s3://bucket/") + "/"
        for stored in bucket.objects.filter(Prefix=prefix):
            path = Path(target, stored.key.removeprefix(prefix))
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(stored.get()["Body"].read())
    else:
        for path in filter(Path.is_file, Path(source).rglob("*")):
            key = f"{target.removeprefix('s3://bucket/')}/{path.relative_to(source)}"
            bucket.put_object(Key=key, Body=path.read_bytes())
