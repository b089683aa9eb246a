"""A Kafka topic, through `confluent-kafka`. The newest committed message of each site counts.

Kafka has no snapshot of a whole topic. A transaction becomes visible one partition after another,
and compaction may delete a site's message just before it is read, for a newer one further on. So
the messages are taken only when two requests, in this order, agree with what has been read:

1. where each partition's committed messages end, and
2. where all its messages end, those of open transactions too.

Between the two requests the topic then held just what has been read, and no transaction was open.
"""

import logging
import os
import re
import sqlite3
import time
import zlib
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from operator import gt
from typing import Any

from mmup_core.errors import InputError
from mmup_core.wording import how_to_install
from mmup_pipeline.files.bundles import SCHEME, Entry
from mmup_pipeline.runtime.job_errors import JobError

BUNDLES = 128
"""Sites are dealt to so many bundles by their names. A change rewrites only its site's bundle."""
_ADDRESS = re.compile(rf"{SCHEME}([^/@\s]+)/([\w.-]+)", re.ASCII)
_SECRET = re.compile(r"password|passphrase|secret|token|pem$|\.config$")
_FROM_VARIABLE = "env:"
_FIXED = {
    "isolation.level": "read_committed",
    "auto.offset.reset": "error",
    "enable.auto.commit": False,
    "enable.partition.eof": True,
    "allow.auto.create.topics": False,
    "enable.metrics.push": False,
}
_DEFAULTS = {
    "client.id": "mmup",
    "group.id": "mmup",  # The library needs a group, though none is joined.
    "fetch.wait.max.ms": 100,
    "fetch.queue.backoff.ms": 10,
    "queued.max.messages.kbytes": 16 << 10,
}
_NEW_LEADER = ("NOT_LEADER_FOR_PARTITION", "LEADER_NOT_AVAILABLE", "OFFSET_NOT_AVAILABLE")
"""The errors that last only while a partition is being made, or is moving to another broker."""
_ANSWER_SECONDS = 10.0
_STALLED_SECONDS = 60.0
_DAY_SECONDS = 86_400.0
_SILENT = logging.Logger("librdkafka", logging.CRITICAL + 1)  # It logs each failed connection.
_NO_ANSWER = "the brokers do not answer; are they up, and do they need TLS or a login?"
_REWRITTEN = "the topic was recreated or truncated during the reading, so it must be read again"
_TRANSACTION, _PAUSE = "an open transaction to end", "a pause in the messages"


class TopicBusyError(JobError):
    """A topic was never seen at rest, so what has been read may be half of a transaction."""

    def __init__(self, name: str, awaited: str) -> None:
        super().__init__(f"{name}: a plan must wait for {awaited}")
        self.awaited = awaited


@dataclass(frozen=True)
class KafkaSource:
    """The topic `kafka://HOST:PORT/TOPIC`, and the user's settings for librdkafka."""

    name: str
    options: Mapping[str, str] = field(repr=False)

    def __post_init__(self) -> None:
        if not _ADDRESS.fullmatch(self.name):
            raise InputError(
                f"a topic is named as {SCHEME}HOST:PORT/TOPIC; a login goes in --kafka-option"
            )
        fixed = {*_FIXED, "bootstrap.servers", "metadata.broker.list"}
        if refused := [key for key in self.options if key.removeprefix("topic.") in fixed]:
            raise InputError(f"--kafka-option cannot change {refused[0]}, which mmup sets itself")

    def check(self) -> None:
        """Raise an `InputError` if the topic or a setting is bad. It may be empty, or down."""
        with suppress(JobError), closing(Topic(self)) as topic:
            topic.check()

    def settings(self) -> dict[str, str]:
        """The options, where a value `env:NAME` is that variable of this process."""
        settings = dict(self.options)
        for key, value in self.options.items():
            if value.startswith(_FROM_VARIABLE):
                if (variable := value.removeprefix(_FROM_VARIABLE)) not in os.environ:
                    raise InputError(f"--kafka-option {key} names a variable that is not set")
                settings[key] = os.environ[variable]
        return settings


class Topic:
    """A connection to a topic, and the messages read so far, which are held in a temporary file.

    Any method may raise an `InputError`, or a `JobError` if a new `Topic` may have more luck.
    This one is of no use after either, unless that is a `TopicBusyError`.

    Attributes:
        name: Its address.
        offsets: How far each partition has been read.
        changed: The bundles that have had a message since the caller last cleared this.
    """

    def __init__(self, source: KafkaSource) -> None:
        self.name, self._settings = source.name, source.settings()
        servers, self._topic = source.name.removeprefix(SCHEME).split("/")
        self._refusal: str | None = None
        self._id: str | None = None
        self._caught_up_at, self._tombstone_seconds = float("inf"), _DAY_SECONDS
        self.offsets: list[int] = []
        self.changed: set[int] = set()
        try:
            import confluent_kafka.admin
        except ImportError:
            advice = how_to_install("kafka")
            raise InputError(f"{self.name}: reading it needs confluent-kafka; {advice}") from None
        self._kafka = confluent_kafka
        settings = _DEFAULTS | self._settings | _FIXED | {"bootstrap.servers": servers}
        settings |= {"logger": _SILENT, "error_cb": self._note_refusal}
        with self._explained():
            self._admin = confluent_kafka.admin.AdminClient(settings)
            self._consumer = confluent_kafka.Consumer(settings)
        self._messages = sqlite3.connect("", check_same_thread=False)
        self._messages.executescript(
            """PRAGMA page_size = 32768; PRAGMA journal_mode = OFF;
            CREATE TABLE messages (bundle, site, partition, offset, time, value);
            CREATE UNIQUE INDEX newest ON messages (bundle, site, partition);"""
        )

    def close(self) -> None:
        """End the connections, and delete the temporary file."""
        self._consumer.close()
        self._messages.close()
        del self._admin

    @property
    def is_stale(self) -> bool:
        """Whether it was left so long that a removal may have come, and been compacted away."""
        return time.time() - self._caught_up_at > self._tombstone_seconds

    def check(self) -> None:
        """Refuse a topic that is missing, or that retention has trimmed."""
        with self._explained():
            self._check_starts(self._count_partitions())

    def catch_up(self, patience: float) -> None:
        """Read to the end, and then for up to so many seconds, until the topic holds no more."""
        deadline, latest = None, self._kafka.admin.OffsetSpec.latest()
        with self._explained():
            while True:
                self._assign(count := self._count_partitions())
                committed = self._list_offsets(count, latest, "READ_COMMITTED")
                ends = self._list_offsets(count, latest)
                if any(map(gt, self.offsets, ends)):
                    raise JobError(f"{self.name}: {_REWRITTEN}")
                if self.offsets == committed == ends and self._count_partitions() == count:
                    break
                if deadline and time.monotonic() > deadline:
                    is_open = self.offsets == committed
                    raise TopicBusyError(self.name, _TRANSACTION if is_open else _PAUSE)
                self._read_to(committed)
                deadline = deadline or time.monotonic() + patience
            self._check_starts(count)
        self._caught_up_at = time.time()

    def entries(self, bundle: int) -> list[Entry]:
        """What a bundle holds, in order of site.

        A site has messages in several partitions if partitions were added. Only their timestamps
        can tell which is the newest. At the same millisecond, rows win over a removal.
        """
        query = """SELECT site, partition, offset, value FROM messages WHERE bundle = ?
            ORDER BY site, time DESC, value IS NULL, partition DESC, offset"""
        entries: list[Entry] = []
        last = None
        with self._explained():
            for site, partition, offset, value in self._messages.execute(query, [bundle]):
                if site is None or value is not None:
                    entries.append((site, partition, offset, None if site == last else value))
                last = site
        return entries

    def _read_to(self, ends: list[int]) -> None:
        """If they are reached already, this only waits a moment for another message."""
        progress_at = time.monotonic()
        while time.monotonic() - progress_at < _STALLED_SECONDS:
            if (message := self._consumer.poll(0.01)) is not None:
                self._take(message)
                progress_at = time.monotonic()
            if not any(map(gt, ends, self.offsets)):
                return
        raise JobError(f"{self.name}: it cannot be read: {_NO_ANSWER}")

    def _take(self, message: Any) -> None:
        errors, partition, offset = self._kafka.KafkaError, message.partition(), message.offset()
        if error := message.error():
            if error.code() == errors._PARTITION_EOF:  # The last offsets may be of no message.
                self.offsets[partition] = max(self.offsets[partition], offset)
            elif error.code() != errors.GROUP_AUTHORIZATION_FAILED:
                raise self._kafka.KafkaException(error)
            return
        site, value, bundle = None, None, 0
        with suppress(UnicodeDecodeError):
            if key := message.key():
                site, value, bundle = key.decode(), message.value(), zlib.crc32(key) % BUNDLES
        row = bundle, site, partition, offset, message.timestamp()[1], value
        self._messages.execute("REPLACE INTO messages VALUES (?, ?, ?, ?, ?, ?)", row)
        self.offsets[partition] = offset + 1
        self.changed.add(bundle)

    def _assign(self, count: int) -> None:
        """Begin to read any partitions that are new, from their very first offset."""
        if new := range(len(self.offsets), count):
            self._check_starts(count)
            self._learn_tombstone_lifetime()
            self.offsets += [0] * len(new)
            starts = [self._kafka.TopicPartition(self._topic, number, 0) for number in new]
            self._consumer.incremental_assign(starts)

    def _count_partitions(self) -> int:
        topics = self._kafka.TopicCollection([self._topic])
        (topic,) = self._ask(self._admin.describe_topics, topics).values()
        if self._id not in (None, str(topic.topic_id)):
            raise JobError(f"{self.name}: {_REWRITTEN}")
        self._id = str(topic.topic_id)
        return len(topic.partitions)

    def _check_starts(self, count: int) -> None:
        """Compaction leaves a partition's start at 0. Only deleting whole segments moves it."""
        starts = self._list_offsets(count, self._kafka.admin.OffsetSpec.earliest())
        if trimmed := [number for number, start in enumerate(starts) if start]:
            raise InputError(
                f"{self.name}: the oldest messages of partition {trimmed[0]} have been deleted, "
                "so sites may be missing; make a new topic with cleanup.policy=compact, "
                "and send every site to that"
            )

    def _learn_tombstone_lifetime(self) -> None:
        resource = self._kafka.admin.ConfigResource("topic", self._topic)
        with suppress(self._kafka.KafkaException, KeyError):  # A reader may not be allowed to ask.
            (settings,) = self._ask(self._admin.describe_configs, [resource]).values()
            self._tombstone_seconds = int(settings["delete.retention.ms"].value) / 1000

    def _list_offsets(self, count: int, spec: Any, level: str = "READ_UNCOMMITTED") -> list[int]:
        partitions = [self._kafka.TopicPartition(self._topic, number) for number in range(count)]
        asked, isolation = dict.fromkeys(partitions, spec), self._kafka.IsolationLevel[level]
        deadline = time.monotonic() + _ANSWER_SECONDS
        while True:
            try:
                found = self._ask(self._admin.list_offsets, asked, isolation_level=isolation)
                return [found[partition].offset for partition in partitions]
            except self._kafka.KafkaException as failure:
                if failure.args[0].name() not in _NEW_LEADER or time.monotonic() > deadline:
                    raise
                time.sleep(0.1)

    def _ask(self, request: Any, about: Any, **how: Any) -> dict[Any, Any]:
        """The brokers' answers. A refused login is only reported aside, while the request waits."""
        answers = request(about, request_timeout=_ANSWER_SECONDS, **how)
        for answer in answers.values():
            while not answer.done() and not self._refusal:
                with suppress(TimeoutError):
                    answer.exception(0.05)
                self._admin.poll(0)
        if self._refusal:
            raise InputError(self._without_secrets(self._refusal))
        return {key: answer.result() for key, answer in answers.items()}

    def _note_refusal(self, error: Any) -> None:
        if error.name() in ("_AUTHENTICATION", "_SSL"):
            # What is left is the same at each try, so that a watcher says it only once.
            self._refusal = re.sub(r"^\S+/(bootstrap|\d+): | \(after \d+ms.*", "", error.str())

    def _without_secrets(self, reason: str) -> str:
        for key, value in self._settings.items():
            if value and _SECRET.search(key):
                reason = reason.replace(value, "***")
        return f"{self.name}: it cannot be read: {' '.join(reason.split())}"

    @contextmanager
    def _explained(self) -> Iterator[None]:
        """Raise a library's error as one line. It is not chained, since it may hold a secret."""
        try:
            yield
        except sqlite3.Error as error:
            raise JobError(f"{self.name}: its temporary copy failed: {error}") from None
        except self._kafka.KafkaException as failure:
            code, reason = failure.args[0].name(), failure.args[0].str()
            if code == "UNKNOWN_TOPIC_OR_PART":
                raise InputError(f"{self.name}: no such topic") from None
            if code == "_AUTO_OFFSET_RESET":
                raise JobError(f"{self.name}: {_REWRITTEN}") from None
            if code in ("_TIMED_OUT", "_TRANSPORT", "_ALL_BROKERS_DOWN", "_TIMED_OUT_QUEUE"):
                reason = _NO_ANSWER
            kind = InputError if re.search("AUTHORIZATION|INVALID_ARG", code) else JobError
            raise kind(self._without_secrets(reason)) from None
