import pytest

from releases import RELEASES, released


@pytest.fixture(scope="session", params=RELEASES)
def release(request):
    checkout = released(request.param)
    code = "import mmup_pipeline as package; print(package.__file__)"
    assert checkout.output_of("-c", code).startswith(str(checkout.root))
    return checkout
