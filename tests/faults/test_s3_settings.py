"""S3's credentials and endpoints, right and wrong. Every endpoint is a server on loopback."""

import pytest
from botocore import exceptions

import mocks
from mmup_pipeline.files import storage
from mmup_pipeline.files.stores import base
from mmup_pipeline.runtime.beam_options import use_store_options
from processes import TINY, finished, plan

EXPIRED = 400, "<Error><Code>ExpiredToken</Code><Message>The token has expired.</Message></Error>"
FILE = "s3://bucket/links.csv"
# Beam's servers for its worker processes would listen on every interface.
ON_LOOPBACK = """
from grpc._server import _Server
add_port = _Server.add_insecure_port
_Server.add_insecure_port = lambda self, _: add_port(self, "127.0.0.1:0")
"""


@pytest.fixture(scope="module")
def port():
    with mocks.serving("s3") as port:
        yield port


@pytest.fixture
def proxy(port, monkeypatch):
    with mocks.Proxy("s3", port) as proxy:
        mocks.use(monkeypatch, "s3", proxy.port)
        monkeypatch.setattr(base, "RETRY_WAITS", (0.001,) * 6)
        storage.write_bytes(FILE, TINY.read_bytes())
        proxy.seen.clear()
        use_store_options({})  # The next request makes a new client.
        yield proxy


def test_an_expired_token_is_a_bad_call_of_every_command(proxy, mmup, tmp_path):
    assert mmup(*plan(tmp_path)).returncode == 0
    proxy.fault = lambda *_: EXPIRED
    for call in [
        plan("s3://bucket/out"),
        ["plan", FILE, *plan(tmp_path)[2:]],
        plan(tmp_path, "--agents", FILE),
        ["watch", "s3://bucket/in", *plan(tmp_path)[2:]],
        *([command, "s3://bucket/out"] for command in ("verify", "report", "compare")),
        ["export", tmp_path, "--output", "s3://bucket/orders.csv"],
    ]:
        result = mmup(*call)
        assert (result.returncode, "have expired" in result.stderr) == (2, True), result


@pytest.mark.parametrize("ask", [storage.exists, storage.read_bytes])
def test_a_token_that_is_renewed_costs_only_a_wait(proxy, ask):
    answers = iter([EXPIRED] * 2)
    proxy.fault = lambda *_: next(answers, None)
    assert ask(FILE)
    assert len(proxy.seen) == 3


def test_any_other_bad_request_is_not_repeated(proxy):
    proxy.fault = lambda *_: (400, "<Error><Code>InvalidToken</Code></Error>")
    with pytest.raises(OSError, match="InvalidToken"):
        storage.read_bytes(FILE)
    assert len(proxy.seen) == 1


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("AWS_PROFILE", "prdo", "prdo"),
        ("AWS_SECRET_ACCESS_KEY", "", "AWS_SECRET_ACCESS_KEY"),
        ("AWS_DEFAULT_REGION", "us east", "us east"),
        ("AWS_ENDPOINT_URL", "127.0.0.1", "Invalid endpoint"),
        ("AWS_CREDENTIAL_EXPIRATION", "2001-01-01T00:00:00Z", "have expired"),
    ],
)
def test_unusable_settings_are_a_bad_call(proxy, mmup, monkeypatch, tmp_path, name, value, cause):
    monkeypatch.setenv(name, value)
    for call in (
        plan("s3://bucket/out"),
        ["plan", FILE, *plan(tmp_path)[2:]],
        ["verify", "s3://bucket/out"],
    ):
        result = mmup(*call)
        assert (result.returncode, cause in result.stderr) == (2, True), result
    assert not proxy.seen


@pytest.mark.parametrize(
    "error",
    [
        exceptions.UnauthorizedSSOTokenError(),
        exceptions.TokenRetrievalError(provider="sso", error_msg="Token has expired"),
    ],
)
def test_a_login_that_has_lapsed_is_a_refusal(proxy, error):
    def fail(_):
        raise error

    with pytest.raises(OSError, match="expired"):
        base.request(FILE, fail)


@pytest.mark.parametrize("given_by", ["variable", "option", "profile"])
def test_an_imitator_gets_no_checksum(proxy, monkeypatch, tmp_path, given_by):
    endpoint = f"http://127.0.0.1:{proxy.port}"
    if given_by == "option":
        use_store_options({"s3_endpoint_url": endpoint})
    if given_by == "profile":
        (tmp_path / "config").write_text(f"[default]\nendpoint_url = {endpoint}\n")
        monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
    if given_by != "variable":
        monkeypatch.delenv("AWS_ENDPOINT_URL")
        monkeypatch.setenv("HTTPS_PROXY", endpoint)  # Even a client that ignored it stays here.
    storage.write_bytes("s3://bucket/file", b"x")
    assert storage.read_bytes("s3://bucket/file") == b"x"
    assert [method for method, _, _ in proxy.seen] == ["PUT", "GET"]
    assert not any("checksum" in str(headers).lower() for _, _, headers in proxy.seen)


def test_an_imitator_gets_a_checksum_that_the_user_asks_for(proxy, monkeypatch):
    monkeypatch.setenv("AWS_REQUEST_CHECKSUM_CALCULATION", "when_supported")
    storage.write_bytes("s3://bucket/file", b"x")
    assert "x-amz-checksum-crc32" in proxy.seen[0][2]


@pytest.mark.slow
def test_worker_processes_get_the_endpoint_of_the_command(proxy, port, mmup, tmp_path):
    options = ["--direct_running_mode=multi_processing", "--direct_num_workers=1"]
    options += [f"--s3_endpoint_url=http://127.0.0.1:{port}", "--s3_secret_access_key=hidden"]
    options += ["--s3_access_key_id=dummy"]
    result = finished(["plan", FILE, *plan("s3://bucket/out", *options)[2:]], before=ON_LOOPBACK)
    assert (result.returncode, result.stdout) == (0, mmup(*plan(tmp_path)).stdout), result.stderr
    assert not proxy.seen  # It is the environment's endpoint.
    assert "hidden" not in result.stderr
