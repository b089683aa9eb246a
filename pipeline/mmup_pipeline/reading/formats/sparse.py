"""What GeoJSON and GraphML share: empty cells are left out, and so is a column of only those."""

import re
from collections.abc import Sequence

from mmup_pipeline.reading.blocks import Remark
from mmup_pipeline.reading.headers import WantedColumns, key, resembling

_NO_UPGRADES = (
    "no link of a file has an upgraded cost, so none of them can be upgraded "
    "(if the cost has another name there, give that with --column)"
)


def empty_columns(wanted: WantedColumns, found: Sequence[str]) -> tuple[list[str], list[Remark]]:
    """Those of our columns that a file of links lacks because they are empty, and a note of that.

    A file with a column that may be the missing cost under another name is left to be refused.
    """
    places = wanted.places(found)
    missing = [name for name in ("default_cost", "upgraded_cost") if name not in places]
    if wanted.is_side_file or len(missing) != 1:
        return [], []
    theirs = wanted.renamed.get(missing[0], missing[0])
    unused = [name for place, name in enumerate(found) if place not in places.values()]
    if resembling(theirs, unused) or any(re.search("cost|upgr", key(name)) for name in unused):
        return [], []
    if missing == ["default_cost"]:  # Each row is then told how to write a new build.
        return missing, []
    prices = ["price"] if "price" in wanted.types and "price" not in places else []
    return missing + prices, [Remark(_NO_UPGRADES, theirs)]
