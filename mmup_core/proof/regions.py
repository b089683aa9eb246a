"""What a run says of its regions: that their limits hold, and the table `regions`."""

import math
from collections.abc import Iterator
from typing import cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.proof.arrays import ABSENT, Ints, Records, sums_by, totals_by
from mmup_core.proof.faults import Faults
from mmup_core.proof.findings import Findings, Regions, Statement
from mmup_core.proof.sites import Rows
from mmup_core.proof.tolerances import UNITS
from mmup_core.wording import counted, money


def charged_spends(regions: Regions, rows: Records, region: Ints) -> Records:
    """What the first 0, 1, 2... rows of a plan take of the limit, with all reserved money.

    `region` has each row's. The sums are Python's integers, which cannot overflow.
    """
    order = np.argsort(region, kind="stable")
    prices, region = rows["price"][order], region[order]
    before = np.cumsum(prices) - prices
    before -= before[np.searchsorted(region, region)]
    covered = np.clip(regions.reserved[region] - before, 0, prices)
    charges = np.empty(len(rows), np.int64)
    charges[order] = prices - covered
    return np.append(0, np.cumsum(charges)).astype(object) + sum(regions.reserved.tolist())


def limit_faults(regions: Regions, rows: Records, region: Ints) -> Iterator[str]:
    """The limits that the rows of a plan break. `region` has each row's."""
    columns = 1, rows["forced"], rows["required"], rows["price"]
    count, forced, required, spend = (sums_by(region, c, len(regions.cap)) for c in columns)
    due = np.maximum(regions.fewest, required - forced)
    for i, name in enumerate(regions.names.to_pylist()):
        has = f"region {name!r} has {counted(int(count[i]), 'upgrade')}"
        if count[i] < regions.fewest[i]:
            yield f"{has}, below its min_upgrades of {regions.fewest[i]}"
        elif count[i] > regions.most[i]:
            yield f"{has}, above its max_upgrades of {regions.most[i]}"
        elif spend[i] > regions.cap[i]:
            amounts = money(spend[i] / UNITS), money(regions.cap[i] / UNITS)
            yield "{} for {}, above its max_spend of {}".format(has, *amounts)
        elif required[i] != due[i]:
            yield f"{has}, of which plan has {required[i]} as required, but should have {due[i]}"


def table_faults(
    statement: Statement, found: Findings, rows: Records, table: pa.Table
) -> Iterator[str]:
    """What is false in the table `regions`, given the rows of the plan."""
    texts, sites = pa.array(found.regions, pa.large_string()), found["sites"]
    names = texts.take(np.unique(sites["region_name"])).drop_null().sort()
    region = pc.index_in(texts, names).fill_null(ABSENT).to_numpy()[sites["region_name"]]
    stated = Rows(table.append_column("agent", table["region"]), names)
    for name in stated.strays:
        yield f"regions has {name!r}, but no site is in that region"
    faults, given = Faults(len(names)), cast(pa.Table, statement.regions.table)
    listed = given.take(pc.index_in(names, statement.regions.names))
    faults.refute(stated.sizes != 1, "regions has {n} rows for it, not 1", n=stated.sizes)
    count, spend = (sums_by(region[rows["site"]], c, len(names) + 1) for c in (1, rows["price"]))
    true = {name: listed[name] for name in ("min_upgrades", "max_upgrades")}
    true |= {name: listed[name].to_numpy() for name in ("reserved_spend", "max_spend")}
    true |= {"upgrades": count, "spend": spend / (math.nan if statement.limit is None else UNITS)}
    for name in "cost_before", "cost_after":
        true[name] = totals_by(region, sites[name].copy(), len(names))
    for name, column in true.items():
        faults.expect(stated, "regions", name, column.take(stated.site))
    for i, reason in faults.reasons().items():
        yield f"region {names[i].as_py()!r}: {reason}"
