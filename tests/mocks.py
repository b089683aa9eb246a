"""Mocks of the three object stores on loopback, and a proxy that makes them misbehave.

Clients get dummy credentials and these endpoints, with metadata look-ups and telemetry off.
"""

import base64
import http.client
import json
import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import contextmanager
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, urlencode, urlsplit
from xml.sax.saxutils import escape

AZURITE = Path(__file__).parents[1] / "build/azurite/node_modules/.bin/azurite-blob"
ACCOUNT, AZURE_KEY = "account", base64.b64encode(b"dummy").decode()
ROOTS = {"s3": "s3://bucket", "gs": "gs://bucket", "azfs": f"azfs://{ACCOUNT}/bucket"}
_CLOUD_SETTINGS = ("AWS_", "AZURE_", "GOOGLE_", "GCE_", "STORAGE_EMULATOR_", "API_ENDPOINT_")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@contextmanager
def serving(scheme):
    """A mock in a process of its own, with an empty bucket. Gives its port."""
    port, tools = str(free_port()), Path(sys.executable).parent
    command = {
        "s3": [tools / "moto_server", "-H", "127.0.0.1", "-p", port],
        "gs": [tools / "gcp-storage-emulator", "start", "-H", "127.0.0.1", "--port", port, "-M"],
        "azfs": [AZURITE, "--blobHost", "127.0.0.1", "--blobPort", port, "--inMemoryPersistence"],
    }[scheme]
    command += ["--default-bucket", "bucket"] if scheme == "gs" else []
    command += ["--disableTelemetry", "--skipApiVersionCheck"] if scheme == "azfs" else []
    env = {"PATH": os.environ["PATH"], "AZURITE_ACCOUNTS": f"{ACCOUNT}:{AZURE_KEY}"}
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(command, cwd=folder, env=env | environment("s3", port), **quiet) as mock,
    ):
        try:
            deadline = time.monotonic() + 120
            while not _is_listening(int(port)):
                assert mock.poll() is None, f"{command[0]} has ended"
                assert time.monotonic() < deadline
                time.sleep(0.05)
            if scheme != "gs":
                path = (
                    f"/{ACCOUNT}/bucket?restype=container&{_sas()}"
                    if scheme == "azfs"
                    else "/bucket"
                )
                assert _send(int(port), "PUT", path, b"", {})[0].status in (200, 201)
            yield int(port)
        finally:
            mock.kill()


def environment(scheme, port):
    """The variables that send a store's client to a port of this machine, and nowhere else."""
    endpoint = f"http://127.0.0.1:{port}"
    if scheme == "gs":
        return {"STORAGE_EMULATOR_HOST": endpoint, "NO_GCE_CHECK": "true"}
    if scheme == "azfs":  # Unlike a key, a signature still holds when the proxy changes a query.
        text = f"BlobEndpoint={endpoint}/{ACCOUNT};SharedAccessSignature={_sas()}"
        return {"AZURE_STORAGE_CONNECTION_STRING": text}
    return {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
    }


def use(patch, scheme, port):
    """Send this process, and those that it starts, to a mock."""
    from apache_beam.io.filesystems import FileSystems
    from apache_beam.options.pipeline_options import PipelineOptions

    patch.setattr("botocore.session.create_loader", _shared_loader)
    for name in list(os.environ):
        if name.startswith(_CLOUD_SETTINGS) or name.lower().endswith("_proxy"):
            patch.delenv(name)
    for name, value in environment(scheme, port).items():
        patch.setenv(name, value)
    FileSystems.set_options(PipelineOptions([]))  # New options get a new client.


@cache
def _shared_loader(search_path):
    """Each new client would parse botocore's megabytes of JSON that describe S3."""
    from botocore.loaders import create_loader

    return create_loader(search_path)


def _sas():
    from azure.storage.blob import generate_account_sas

    return generate_account_sas(ACCOUNT, AZURE_KEY, "sco", "rwdlac", "2099-01-01T00:00:00Z")


def _is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def _send(port, method, path, body, headers):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=120)
    try:
        connection.request(method, path, body, headers)
        answer = connection.getresponse()
        return answer, answer.read()
    finally:
        connection.close()


# For each store: the parameters of a listing's token and of its page's size, and an empty page.
_PAGING = {
    "s3": (
        "continuation-token",
        "max-keys",
        lambda token, prefix: (
            "<ListBucketResult><IsTruncated>true</IsTruncated>"
            f"<NextContinuationToken>{escape(token)}</NextContinuationToken></ListBucketResult>"
        ),
    ),
    "gs": ("pageToken", "maxResults", lambda token, prefix: json.dumps({"nextPageToken": token})),
    "azfs": (
        "marker",
        "maxresults",
        lambda token, prefix: (
            '<EnumerationResults ServiceEndpoint="x" ContainerName="bucket"><Blobs/>'
            f"<Prefix>{escape(prefix)}</Prefix><NextMarker>{escape(token)}</NextMarker></EnumerationResults>"
        ),
    ),
}


class Proxy(ThreadingHTTPServer):
    """Passes requests on to a mock, and counts their bytes.

    `fault(method, path)` may return a status to answer with, a status and a body, `"drop"` to hang
    up at once, or `"cut"` to hang up half way through the answer, when the mock has done the work.
    With `has_empty_pages`, listings come in short pages, with an empty one before each. `seen` has
    the method, path and headers of each request.
    """

    def __init__(self, scheme, port):
        super().__init__(("127.0.0.1", 0), _Forwarder)
        self.scheme, self.mock_port, self.port = scheme, port, self.server_address[1]
        self.fault, self.has_empty_pages = lambda method, path: None, False
        self.sent = self.received = self.empty_pages = 0
        self.seen = []

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Forwarder(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def forward(self):
        proxy, path = self.server, self.path
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        proxy.seen.append((self.command, path, self.headers))
        fault = proxy.fault(self.command, path)
        if fault == "drop":
            self.close_connection = True
            return None
        if isinstance(fault, int):
            return self.answer(fault, [], b"")
        if isinstance(fault, tuple):
            return self.answer(fault[0], [], b"" if self.command == "HEAD" else fault[1].encode())
        url = urlsplit(path)
        query = dict(parse_qsl(url.query, keep_blank_values=True))
        if proxy.has_empty_pages and self.command == "GET" and "prefix" in query:
            token, size, empty_page = _PAGING[proxy.scheme]
            if not query.get(token, "").startswith("after-"):
                proxy.empty_pages += 1
                kind = "application/json" if proxy.scheme == "gs" else "application/xml"
                page = empty_page("after-" + query.get(token, ""), query["prefix"])
                return self.answer(200, [("Content-Type", kind)], page.encode())
            if real := query.pop(token).removeprefix("after-"):
                query[token] = real
            path = f"{url.path}?{urlencode(query | {size: 3})}"
        headers = {name: value for name, value in self.headers.items() if name != "Expect"}
        answer, content = _send(proxy.mock_port, self.command, path, body, headers)
        proxy.received, proxy.sent = proxy.received + len(body), proxy.sent + len(content)
        return self.answer(answer.status, answer.getheaders(), content, fault == "cut")

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = forward  # noqa: N815

    def answer(self, status, headers, content, is_cut=False):
        self.close_connection = is_cut
        if is_cut and not content:
            return
        self.send_response_only(status)
        own = {"connection", "transfer-encoding", "keep-alive"}
        if self.command != "HEAD" or not headers:
            own.add("content-length")
            self.send_header("Content-Length", str(len(content)))
        for name, value in headers:
            if name.lower() not in own:
                self.send_header(name, value)
        self.end_headers()
        self.wfile.write(content[: len(content) // 2] if is_cut else content)

    def log_message(self, *_):
        pass
