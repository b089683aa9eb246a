"""`--max-shrink`: refusing an input that is much smaller than the latest run's.

A partial export is well-formed, and its plan is optimal, but for the wrong inventory.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import floats
from mmup_core.errors import SHOWN, InputError
from mmup_core.output.schemas import SCHEMAS
from mmup_core.wording import counted, fall, number, quoted
from mmup_pipeline.files import storage
from mmup_pipeline.runs.publishing import RUNS, Manifest
from mmup_pipeline.runs.reader import PublishedRun, check_quickly, read_batches
from mmup_pipeline.runs.staging import whole_runs

_COLUMNS = ["agent", "edges", "cost_before"]
_ACCEPT = "If the change is real, run once without --max-shrink"
_ROUNDING = 1e-12


class ShrunkError(InputError):
    """The input is too far below the latest run's, or cannot be compared with it."""


def check_shrink(output: str, staged: Manifest, max_shrink: str) -> None:
    """Raise a `ShrunkError` if a staged run is over some percentage below the folder's latest."""
    if not (runs := whole_runs(output)):
        return
    try:
        check_quickly(latest := storage.join(output, RUNS, runs[-1]))
        before = _sites(PublishedRun.unchecked(latest).files("agents"))
    except InputError as error:
        raise ShrunkError(f"--max-shrink needs the latest run, but {error}") from None
    now = _sites(path for name, path in staged.items() if name.startswith("agents/"))
    # A site whose cost is infinite in either run would hide the change in all the others.
    both = pa.concat_tables([before, now])
    unbuilt = both["agent"].filter(both["cost_before"].is_null()).combine_chunks()
    old, new = (_measures(sites, unbuilt) for sites in (before, now))
    least = 1 - float(max_shrink.removesuffix("%")) / 100 - _ROUNDING
    if any(new[name] < old[name] * least for name in old):
        title = f"the input is more than {max_shrink} below that of the latest run, {runs[-1]}:"
        falls = [
            f"{name}: {number(old[name])} -> {number(new[name])}, down {fall(old[name], new[name])}"
            for name in old
            if new[name] < old[name]
        ]
        raise ShrunkError("\n  ".join([title, *falls, *_largest_losses(before, now), _ACCEPT]))


def _sites(paths: Iterable[str]) -> pa.Table:
    parts = (rows for path in paths for rows in read_batches("agents", path, _COLUMNS))
    return pa.concat_tables([SCHEMAS["agents"].empty_table().select(_COLUMNS), *parts])


def _measures(sites: pa.Table, unbuilt: pa.Array) -> dict[str, float]:
    costs = sites["cost_before"].filter(pc.invert(pc.is_in(sites["agent"], unbuilt)))
    links = floats(sites["edges"]).sum()
    return {"sites": len(sites), "links": links, "total cost": floats(costs).sum()}


def _largest_losses(before: pa.Table, now: pa.Table) -> Iterator[str]:
    """Lines on the dearest sites that went, and on those that are left but lost the most."""
    now = now.take(pc.index_in(before["agent"], value_set=now["agent"]))
    is_gone = np.asarray(now["agent"].is_null())
    cost, links = (floats(before[name]) for name in ("cost_before", "edges"))
    lost_links, lost_cost = links - floats(now["edges"]), cost - floats(now["cost_before"])
    groups = (
        ("went or were skipped", is_gone, np.lexsort([-links, -np.nan_to_num(cost, nan=np.inf)])),
        ("shrank", (lost_links > 0) | (lost_cost > 0), np.lexsort([-lost_cost, -lost_links])),
    )
    for verb, is_member, order in groups:
        if len(places := order[is_member[order]]):
            yield f"The sites that {verb} ({len(places):,}), largest first:"
        for place in places[:SHOWN].tolist():
            was, left = (sites.slice(place, 1).to_pylist()[0] for sites in (before, now))
            sizes = " -> ".join(_size(site) for site in (was, left) if site["agent"] is not None)
            yield f"{quoted(was['agent'])}: {sizes}"


def _size(site: dict[str, int]) -> str:
    return f"{counted(site['edges'], 'link')} at a cost of {number(site['cost_before'])}"
