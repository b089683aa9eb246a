"""A real Kafka broker on loopback, from the libraries that `make kafka-jars` assembles."""

import io
import subprocess
import tempfile
import time
import uuid
from contextlib import contextmanager, suppress
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from mocks import free_port

LIBRARIES = Path(__file__).parents[1] / "build/kafka/dependency"
USER, PASSWORD = "ann", "hunter2-Kf7"
_JAVA = ["java", "-Xmx768m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-cp", f"{LIBRARIES}/*"]
_SETTINGS = """
process.roles=broker,controller
node.id=1
listeners=PLAINTEXT://127.0.0.1:{plain},SASL_SSL://127.0.0.1:{secure},CONTROLLER://127.0.0.1:{own}
advertised.listeners=PLAINTEXT://127.0.0.1:{plain},SASL_SSL://127.0.0.1:{secure}
listener.security.protocol.map=PLAINTEXT:PLAINTEXT,SASL_SSL:SASL_SSL,CONTROLLER:PLAINTEXT
controller.listener.names=CONTROLLER
controller.quorum.voters=1@127.0.0.1:{own}
broker.session.timeout.ms=3000
broker.heartbeat.interval.ms=500
log.dirs=data
log.cleaner.backoff.ms=200
log.cleaner.dedupe.buffer.size=8388608
offsets.topic.num.partitions=1
offsets.topic.replication.factor=1
transaction.state.log.num.partitions=1
transaction.state.log.replication.factor=1
transaction.state.log.min.isr=1
ssl.keystore.location=keys.p12
ssl.keystore.password=unguarded
sasl.enabled.mechanisms=PLAIN
listener.name.sasl_ssl.plain.sasl.jaas.config=\
org.apache.kafka.common.security.plain.PlainLoginModule required user_{user}="{password}";
"""


class Broker:
    """It has a plain port, and one that needs TLS and a login. It opens no port for JMX."""

    def __init__(self, folder):
        assert LIBRARIES.is_dir(), "these tests need a broker: make kafka-jars"
        ports = set()
        while len(ports) < 3:
            ports.add(free_port())
        plain, secure, own = ports
        self.address, self.secure_address = f"127.0.0.1:{plain}", f"127.0.0.1:{secure}"
        self._folder, self.process, self.certificate = folder, None, folder / "broker.pem"
        named = {"plain": plain, "secure": secure, "own": own, "user": USER, "password": PASSWORD}
        (folder / "settings").write_text(_SETTINGS.format(**named))
        keytool = ["keytool", "-keystore", "keys.p12", "-storepass", "unguarded", "-alias", "b"]
        for command in (
            [
                *keytool,
                "-genkeypair",
                "-keyalg",
                "EC",
                "-dname",
                "CN=b",
                "-ext",
                "san=ip:127.0.0.1",
            ],
            [*keytool, "-exportcert", "-rfc", "-file", self.certificate],
            [*_JAVA, "kafka.tools.StorageTool", "format", "-t", "A" * 21 + "g", "-c", "settings"],
        ):
            done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
            assert not done.returncode, done.stdout + done.stderr

    def start(self):
        from confluent_kafka import KafkaException

        log = self._folder / "log"
        with log.open("w") as file:
            command = [*_JAVA, "kafka.Kafka", "settings"]
            self.process = subprocess.Popen(command, cwd=self._folder, stdout=file, stderr=file)
        for _ in range(60):
            assert self.process.poll() is None, log.read_text()[-3000:]
            with suppress(KafkaException):
                if self.admin().list_topics(timeout=2).brokers:
                    return
        raise AssertionError(f"the broker did not start: {log.read_text()[-3000:]}")

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    @property
    def settings(self):
        """For a client, with its telemetry off."""
        return {"bootstrap.servers": self.address, "enable.metrics.push": False, "log_level": 0}

    def admin(self):
        from confluent_kafka.admin import AdminClient

        return AdminClient(self.settings)

    def ask(self, request, *arguments):
        """Make a request of the admin client, and wait for its answers."""
        admin = self.admin()
        return [answer.result() for answer in getattr(admin, request)(*arguments).values()]

    def new_topic(self, name=None, **settings):
        """A topic of three partitions, which is compacted unless the settings say otherwise."""
        from confluent_kafka.admin import NewTopic

        name = name or f"links-{uuid.uuid4().hex[:6]}"
        config = {key.replace("_", "."): str(value) for key, value in settings.items()}
        self.ask(
            "create_topics", [NewTopic(name, 3, config={"cleanup.policy": "compact"} | config)]
        )
        for _ in range(100):  # The controller answers before the broker has heard of the topic.
            if name in self.admin().list_topics(timeout=60).topics:
                return Topic(self, name)
            time.sleep(0.1)
        raise AssertionError(f"the topic {name} did not appear")


class Topic:
    def __init__(self, broker, name):
        self.broker, self.name, self.address = broker, name, f"kafka://{broker.address}/{name}"
        self._producer = self.producer()

    def partitions(self):
        return len(self.broker.admin().list_topics(timeout=60).topics[self.name].partitions)

    def producer(self, **settings):
        from confluent_kafka import Producer

        given = {key.replace("_", "."): value for key, value in settings.items()}
        return Producer(self.broker.settings | {"enable.idempotence": True} | given)

    def send(self, sites, producer=None, **how):
        """Send each site's table, bytes or None. Returns the partition and offset of the last."""
        producer, reports = self._producer if producer is None else producer, []
        for site, rows in sites.items() if isinstance(sites, dict) else sites:
            value = as_parquet(rows) if isinstance(rows, pa.Table) else rows
            producer.produce(self.name, value, site, callback=lambda *r: reports.append(r), **how)
            producer.poll(0)
        assert not producer.flush(120)
        assert not [error for error, _ in reports if error]
        return f"partition {reports[-1][1].partition()}, offset {reports[-1][1].offset()}"


def as_parquet(rows):
    pq.write_table(rows, file := io.BytesIO())
    return file.getvalue()


@contextmanager
def running_broker():
    with tempfile.TemporaryDirectory(prefix="mmup-kafka-") as folder:
        broker = Broker(Path(folder))
        try:
            broker.start()
            yield broker
        finally:
            broker.kill()
