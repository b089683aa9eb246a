"""Regions: groups of sites that have limits of their own.

With a count, a region gets from `min_upgrades` to `max_upgrades` upgrades. With money, it spends at
most `max_spend`, and no site outside it may have its `reserved_spend`, even if it uses less.
"""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from mmup_core.columnar.arrow import TEXT, codes_of, encode_text, floats
from mmup_core.columnar.ragged import owners, reduce_within
from mmup_core.errors import Fault, InputError
from mmup_core.problem.agent_rows import AgentRows
from mmup_core.problem.checks import minority_rows
from mmup_core.problem.money import to_amounts, to_units
from mmup_core.problem.settings import AMOUNT, COUNT
from mmup_core.wording import quoted

REGION = "_region"
"""The optional column in which a site's links name its region."""
OF_A_COUNT, OF_MONEY = ("min_upgrades", "max_upgrades"), ("reserved_spend", "max_spend")
"""The lower and the upper limit under each kind of budget."""
LIMITS = dict.fromkeys(OF_A_COUNT, COUNT) | dict.fromkeys(OF_MONEY, AMOUNT)
REGION_COLUMNS = {"region": TEXT} | {
    name: pa.int64() if allowed.is_whole else pa.float64() for name, allowed in LIMITS.items()
}


def region_faults(rows: pa.Table) -> Iterator[Fault]:
    """The rules on rows that have `region` and any of the limits."""
    present = rows.schema.names
    for name in filter(present.__contains__, LIMITS):
        values = rows[name].fill_null(0).to_numpy()
        is_within = (values >= 0) & (values <= LIMITS[name].most)
        yield Fault(~is_within, name, f"expected {LIMITS[name].words}")
    for lower, upper in OF_A_COUNT, OF_MONEY:
        if lower in present and upper in present:
            is_above = floats(rows[lower]) > floats(rows[upper])
            yield Fault(is_above, lower, f"expected at most {upper}")
    codes = codes_of(encode_text(rows["region"])) + 1
    yield Fault(np.bincount(codes)[codes] > 1, "region", "expected once, but it is listed twice")


def checked_regions(given: pa.Table) -> pa.Table:
    """Regions with all the `REGION_COLUMNS`, in order of name. Money is rounded to whole units."""
    rows = {
        name: given[name].cast(kind) if name in given.schema.names else pa.nulls(len(given), kind)
        for name, kind in REGION_COLUMNS.items()
    }
    for broken, column, reason in region_faults(pa.table(rows)):
        if broken.any():
            name, value = (rows[n][broken.argmax()].as_py() for n in ("region", column))
            raise InputError(f"region {quoted(name)}: {column} is {value!r}; {reason}")
    for name in OF_MONEY:
        amounts = floats(rows[name])
        rows[name] = pa.array(to_amounts(to_units(amounts)), mask=np.isnan(amounts))
    return pa.table(rows, metadata=given.schema.metadata).sort_by("region").combine_chunks()


def other_regions(batch: AgentRows) -> Iterator[Fault]:
    """The rule that a site's links name one region. A link may leave it empty."""
    if REGION in batch.rows.schema.names:
        codes = codes_of(encode_text(batch.rows[REGION]))
        highest = reduce_within(np.maximum, codes, batch.offsets, -1)
        site, is_odd = owners(np.diff(batch.offsets)), np.zeros(len(codes), np.bool_)
        if ((codes != highest[site]) & (codes >= 0)).any():
            is_odd[codes >= 0] = minority_rows(site[codes >= 0], codes[codes >= 0])
        yield Fault(is_odd, "region", "expected the same region on all of this site's links")
