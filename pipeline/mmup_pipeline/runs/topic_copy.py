"""Staging the copy of a Kafka topic, which a run then keeps as it does a table's."""

from collections.abc import Sequence
from contextlib import closing

from mmup_core.errors import InputError
from mmup_pipeline.files import storage
from mmup_pipeline.files.bundles import bundle_name, write_bundle
from mmup_pipeline.files.listing import InputFile
from mmup_pipeline.reading.description import TableCopy
from mmup_pipeline.runs.staging import Run
from mmup_pipeline.runtime import console
from mmup_pipeline.tables.kafka import KafkaSource, RestlessError, Topic

_SILENT_SECONDS = 3.0
_PATIENT_SECONDS = 90.0
"""By default, the brokers abort a transaction that has been open for a minute."""


def copy_topic(source: KafkaSource, run: Run) -> TableCopy:
    """Stage a topic as it stands, once no transaction is open."""
    with closing(Topic(source)) as topic:
        try:
            topic.catch_up(_SILENT_SECONDS)
        except RestlessError as error:
            console.note(f"Waiting for {error.awaited}")
            topic.catch_up(_PATIENT_SECONDS)
        return stage_bundles(topic, run)


def stage_bundles(topic: Topic, run: Run, last: Sequence[InputFile] = ()) -> TableCopy:
    """Stage the bundles that have changed. The others are those of the `last` copy."""
    files = {file.path: file for file in last}
    for number in topic.changed:
        files.pop(name := bundle_name(topic.name, number), None)
        if entries := topic.entries(number):
            write_bundle(entries, path := run.new_file(".arrow"))
            files[name] = InputFile(name, *storage.info(path)[1:], copy=path)
    if not files:
        raise InputError(f"{topic.name}: the topic has no sites")
    topic.changed.clear()
    return TableCopy(topic.name, tuple(sorted(files.values())), {"topic_offsets": [*topic.offsets]})
