"""What locks mean, for the proof. Only their matching with links is shared with the planner."""

import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.certificate.promises import PROMISED
from mmup_core.problem.locks import DONE, IN, LOCK, OUT


def under_locks(links: pa.Table) -> pa.Table:
    """Links with the costs that `done` and `out` leave them, and the column `PROMISED`."""
    has_any = LOCK in links.schema.names
    lock = links[LOCK] if has_any else pa.repeat(0, len(links))
    default, upgraded = links["default_cost"], links["upgraded_cost"]
    is_done, is_out = pc.equal(lock, DONE), pc.equal(lock, OUT)
    own = {
        "default_cost": pc.if_else(is_done, pc.coalesce(upgraded, default), default),
        "upgraded_cost": pc.if_else(pc.or_(is_done, is_out), None, upgraded),
        PROMISED: pc.equal(lock, IN),
    }
    return pa.table({name: links[name] for name in links.schema.names if name != LOCK} | own)


def with_promises(links: pa.Table | None, plan: pa.Table | None) -> pa.Table:
    """An `agent` for each promise and each row of `plan` that does not deny being one."""
    names = [links["agent"].filter(links[PROMISED])] if links else []
    names += [plan["agent"].filter(plan["locked"].fill_null(True))] if plan else []
    chunks = [chunk for own in names for chunk in own.cast(pa.large_string()).chunks]
    return pa.table({"agent": pa.chunked_array(chunks, pa.large_string())})
