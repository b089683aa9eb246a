"""Reading the regions file, and checking the regions that links name."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from mmup_core.columnar.arrow import codes_of, concat, empty_table, encode_text
from mmup_core.columnar.ragged import owners, reduce_within
from mmup_core.errors import Fault
from mmup_core.matroids.encoding import minority_rows
from mmup_core.problem.agent_rows import AgentRows
from mmup_core.problem.regions import LIMITS, REGION, REGION_COLUMNS, checked_regions, region_faults
from mmup_pipeline.reading.bad_rows import is_bad, mark, raise_faults
from mmup_pipeline.reading.blocks import UnreadableError
from mmup_pipeline.reading.headers import WantedColumns, excerpt
from mmup_pipeline.reading.options import ReadOptions
from mmup_pipeline.reading.side_files import KEY, Column, SideFile, SideFormat


def load_regions(regions: SideFile, options: ReadOptions) -> pa.Table | None:
    """The limits of the regions, if any were given, as `checked_regions` returns them."""
    if regions is None:
        return None

    def check_header(path: str, present: list[str], found: list[str]) -> None:
        """Every limit is optional, so a mistyped name would silently lift one."""
        wanted: WantedColumns = form.wanted(options)
        for name in filter(str.strip, wanted.unused(found)):
            raise UnreadableError(
                f"there is no limit {excerpt(name)!r}; a region's are {', '.join(LIMITS)}"
            )

    columns = {"region": KEY} | {name: Column(REGION_COLUMNS[name]) for name in LIMITS}
    form = SideFormat("regions", columns, check_header=check_header, telling=list(LIMITS))
    rows = concat(
        [
            empty_table(REGION_COLUMNS | {"agent": REGION_COLUMNS["region"]}),
            *form.rows_of(regions, options),
        ]
    )
    raise_faults(rows)
    rows = rows.filter(~is_bad(rows))
    raise_faults(mark(rows, region_faults(rows)))
    return checked_regions(rows)


def other_regions(batch: AgentRows) -> Iterator[Fault]:
    """The rule that a site's links name one region. A link may leave it empty."""
    if REGION in batch.rows.schema.names:
        codes = codes_of(encode_text(batch.rows[REGION]))
        highest = reduce_within(np.maximum, codes, batch.offsets, -1)
        site, is_odd = owners(np.diff(batch.offsets)), np.zeros(len(codes), np.bool_)
        if ((codes != highest[site]) & (codes >= 0)).any():
            is_odd[codes >= 0] = minority_rows(site[codes >= 0], codes[codes >= 0])
        yield Fault(is_odd, "region", "expected the same region on all of this site's links")
