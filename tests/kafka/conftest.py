import signal

import pytest

from brokers import running_broker


@pytest.fixture(scope="session")
def broker():
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)  # Leave no JVM behind.
    with running_broker() as started:
        yield started
    signal.signal(signal.SIGTERM, before)


@pytest.fixture
def topic(broker):
    return broker.new_topic()
