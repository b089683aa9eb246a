"""What sets a topic's message apart from a file: its key says whose rows it holds.

So even a message that cannot be read at all is a fault of one site, which can be skipped.
"""

from collections.abc import Iterator, Mapping, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import CODED_TEXT, TEXT, combine_chunks, encode_text
from mmup_core.errors import Fault
from mmup_core.problem.agent_rows import FILE
from mmup_core.wording import quoted
from mmup_pipeline.files.bundles import Message
from mmup_pipeline.reading import bad_rows
from mmup_pipeline.reading.blocks import NOTED, Finding
from mmup_pipeline.reading.cells import plain_text, with_column

_NO_KEY = "a message counts only if its key is a site's name, in UTF-8, so this is passed over"
_MOVED = (
    "a site has moved to another partition, and its older message counts again if the newer one is "
    "ever deleted; send a null value to the old partition, and then send the site again"
)
_WHOLE_MESSAGE = "rows"
"""In place of a column, as for a snapshot that cannot be read."""


def uncounted(messages: Sequence[Message]) -> Iterator[pa.Table]:
    """The notes for those of some messages that hold no site's rows."""
    for message in (message for message in messages if message.value is None):
        reason, name = (_MOVED, quoted(message.site)) if message.site else (_NO_KEY, "a message")
        yield from bad_rows.finding_rows(message.name, [Finding(NOTED, reason, name=name)])


def with_sites_of_keys(rows: pa.Table, sites: Mapping[str, str | None]) -> pa.Table:
    """Give each checked row, or fault, the site of its message. `sites` is by a message's name."""
    if "default_cost" not in rows.schema.names and rows[bad_rows.COLUMN].null_count == 0:
        return rows  # These are notes, which belong to no site.
    files = combine_chunks(rows[FILE])
    keys = encode_text(pa.array(map(sites.get, files.dictionary.to_pylist()), TEXT))
    keys = keys.take(files.indices)
    agents = combine_chunks(rows["agent"].cast(CODED_TEXT))
    named = pc.index_in(agents.dictionary, keys.dictionary).take(agents.indices)
    is_other = named.fill_null(-1).to_numpy() != keys.indices.to_numpy()
    if not is_other.any():
        return rows
    reason = "expected the site that is the message's key"
    rows = bad_rows.mark(rows, [Fault(is_other, "agent", reason)])
    column = plain_text(rows, bad_rows.COLUMN)
    is_unread = pc.and_(column.is_null(), bad_rows.is_bad(rows))
    column = pc.if_else(is_unread, _WHOLE_MESSAGE, column).cast(CODED_TEXT)
    return with_column(with_column(rows, "agent", keys), bad_rows.COLUMN, column)
