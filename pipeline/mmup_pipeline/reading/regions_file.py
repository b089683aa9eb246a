"""Reading the regions file."""

import pyarrow as pa

from mmup_core.columnar.arrow import concat, empty_table
from mmup_core.problem.regions import LIMITS, REGION_COLUMNS, checked_regions, region_faults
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
