"""Which account and identity a client of Azure or GCS uses. No request leaves loopback."""

import json
from unittest.mock import Mock

import pytest
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa

import mocks
from mmup_core.errors import InputError
from mmup_pipeline.files import storage
from mmup_pipeline.runtime.beam_options import use_store_options
from processes import finished, plan

pytestmark = pytest.mark.stores
VARIABLE = "AZURE_STORAGE_CONNECTION_STRING"
SIGNATURE = "SharedAccessSignature=sv=1&sig=dummy"
PROD = "https://prod.blob.core.windows.net"


@pytest.fixture
def azure(monkeypatch):
    """Azure's module with stubs for its client and its identity, so that nothing is sent."""
    from mmup_pipeline.files.stores import azure

    for name in "BlobServiceClient", "DefaultAzureCredential":
        monkeypatch.setattr(azure, name, Mock())
    monkeypatch.delenv(VARIABLE, raising=False)
    yield azure
    use_store_options({})


def write_to(account, **options):
    use_store_options(options)
    storage.write_bytes(f"azfs://{account}/bucket/file", b"x")


@pytest.fixture
def server(monkeypatch):
    """A server that refuses every request, and is the account `dev` of the environment."""
    with mocks.Proxy("azfs", None) as server:
        server.fault, server.url = lambda *_: 403, f"http://127.0.0.1:{server.port}"
        mocks.use(monkeypatch, "azfs", server.port)
        monkeypatch.setenv(VARIABLE, f"BlobEndpoint={server.url}/dev;{SIGNATURE}")
        yield server


@pytest.mark.parametrize(
    ("text", "account"),
    [
        ("DefaultEndpointsProtocol=https;AccountName=dev;AccountKey=a//1/b==;", "dev"),
        (f"accountname=dev;BlobEndpoint=https://files.example;{SIGNATURE}", "dev"),
        (f"BlobEndpoint=https://dev.blob.core.windows.net/;{SIGNATURE}", "dev"),
        (f"BlobEndpoint=https://Dev.privatelink.blob.core.windows.net;{SIGNATURE}", "dev"),
        (f"BlobEndpoint=https://dev-secondary.blob.core.chinacloudapi.cn;{SIGNATURE}", "dev"),
        (f"BlobEndpoint=https://dev.z7.blob.storage.azure.net;{SIGNATURE}", "dev"),
        (f"BlobEndpoint=http://azurite:10000/dev;{SIGNATURE}", "dev"),
        ("UseDevelopmentStorage=true", "devstoreaccount1"),
    ],
)
def test_a_connection_string_serves_only_its_own_account(azure, text, account):
    connect = azure.BlobServiceClient.from_connection_string
    with pytest.raises(InputError, match=f"for the account {account}, but the path names prod"):
        write_to("prod", azure_connection_string=text)
    connect.assert_not_called()
    write_to(account, azure_connection_string=text)
    assert connect.call_args.args == (text,)


def test_an_endpoint_serves_only_its_own_account_and_a_custom_domain_any(azure):
    with pytest.raises(InputError, match="the endpoint is for the account prod"):
        write_to("dev", blob_service_endpoint=PROD)
    write_to("dev", blob_service_endpoint="https://files.example")
    assert azure.BlobServiceClient.call_args.args[0] == "https://files.example"


@pytest.mark.parametrize("text", ["AccountName=dev;AccountKey=a", "nonsense"])
def test_an_endpoint_beats_the_environments_connection_string(azure, monkeypatch, text):
    monkeypatch.setenv(VARIABLE, text)
    write_to("prod", blob_service_endpoint=PROD)
    assert azure.BlobServiceClient.call_args.args == (PROD, azure.DefaultAzureCredential())
    azure.BlobServiceClient.from_connection_string.assert_not_called()


def test_an_endpoint_gets_the_environments_signature_for_its_account(server):
    with mocks.Proxy("azfs", None) as explicit:
        explicit.fault = lambda *_: 201
        write_to("dev", blob_service_endpoint=f"http://127.0.0.1:{explicit.port}/dev")
    ((_, path, _),) = explicit.seen
    assert (path, server.seen) == ("/dev/bucket/file?sv=1&sig=dummy", [])


def test_the_identity_is_left_to_the_environment_unless_an_option_names_it(azure):
    write_to("prod")
    write_to("prod", azure_managed_identity_client_id="mine")
    calls = azure.DefaultAzureCredential.call_args_list
    assert [call.kwargs for call in calls] == [{}, {"managed_identity_client_id": "mine"}]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (None, "is for the account dev, but the path names prod"),
        ("hidden", "blank or malformed"),
        ("AccountKey=hidden", "missing required connection details"),
    ],
)
def test_a_wrong_connection_string_is_a_bad_call(server, mmup, monkeypatch, tmp_path, text, cause):
    if text:
        monkeypatch.setenv(VARIABLE, text)
    path = "azfs://prod/bucket/folder"
    for call in plan(path), ["plan", path, *plan(tmp_path)[2:]], ["verify", path]:
        result = mmup(*call)
        assert (result.returncode, cause in result.stderr) == (2, True), result
        assert "hidden" not in result.stderr
    assert not server.seen


@pytest.mark.parametrize("is_revoked", [False, True])
def test_gcs_logs_in_with_a_key(server, tmp_path, is_revoked):
    secret = rsa.generate_private_key(65537, 2048).private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    key = {"type": "service_account", "project_id": "dummy", "client_email": "dummy@example.com"}
    key |= {"private_key": secret.decode(), "token_uri": f"{server.url}/token"}
    (tmp_path / "key.json").write_text(json.dumps(key))
    granted = 200, json.dumps({"access_token": "granted", "expires_in": 3600})
    login = (400, json.dumps({"error": "invalid_grant"})) if is_revoked else granted
    server.fault = lambda _, path: login if path == "/token" else 404
    env = {
        "GOOGLE_APPLICATION_CREDENTIALS": str(tmp_path / "key.json"),
        "API_ENDPOINT_OVERRIDE": server.url,  # Unlike an emulator's address, it needs a login.
        "HTTPS_PROXY": server.url,  # Any request for Google itself would end here too.
        "NO_GCE_CHECK": "true",
    }
    result = finished(["verify", "gs://bucket/out"], env=env)  # Beam logs in once to a process.
    cause = "invalid_grant" if is_revoked else "no run in"
    assert (result.returncode, cause in result.stderr) == (2, True), result.stderr
    tokens = {headers["Authorization"] for _, path, headers in server.seen if path != "/token"}
    assert tokens == (set() if is_revoked else {"Bearer granted"})
