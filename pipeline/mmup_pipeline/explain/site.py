"""One site's links, read again from a run's input, as that run's plan leaves them."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import TEXT, concat, floats
from mmup_core.columnar.ragged import Ints
from mmup_core.curves.link_worth import Threshold, threshold_of
from mmup_core.curves.table import NAMES, NO_ROWS
from mmup_core.errors import InputError
from mmup_core.matroids import KINDS
from mmup_core.problem.agent_rows import AgentRows, text_column
from mmup_core.problem.locks import CODES, LOCK, open_costs
from mmup_core.wording import quoted
from mmup_pipeline.files.listing import Portion, share_out
from mmup_pipeline.reading.agent_checks import check_agents
from mmup_pipeline.reading.cells import is_null
from mmup_pipeline.reading.description import InputDescription
from mmup_pipeline.reading.locks_file import matching_links
from mmup_pipeline.runs.reader import PublishedRun
from mmup_pipeline.threads import map_in_threads

_WORDS = {code: word for word, code in CODES.items()}


class PlannedSite:
    """A site of a run. A link is a row of `links`.

    Attributes:
        row: Its row of `agents`.
        links: Its checked rows of the input.

    Raises:
        InputError: The run did not plan such a site.
    """

    def __init__(
        self, run: PublishedRun, described: InputDescription, agent: str, threads: int
    ) -> None:
        self._run, self.agent = run, agent
        if not (rows := run.read("agents", agents=[agent]).to_pylist()):
            is_skipped = len(run.read("rejected", agents=[agent])) > 0
            why = "was left out of the run, for its bad rows" if is_skipped else "is not in the run"
            raise InputError(f"agent {quoted(agent)} {why}")
        self.row: dict[str, Any] = rows[0]
        self._batch = _read_site(described, agent, threads)
        self.links = self._batch.rows
        if len(self.links) != self.row["edges"]:
            raise InputError(f"agent {quoted(agent)} no longer has the rows that the run read")

    def find(self, edge_id: str | None, ends: list[str] | None) -> int:
        """The link with this id, or with these ends.

        Raises:
            InputError: There is none, or there are several.
        """
        source, target = ends or (None, None)
        name = {"agent": self.agent, "edge_id": edge_id, "source": source, "target": target}
        named = pa.table({column: pa.array([text], TEXT) for column, text in name.items()})
        if len(found := matching_links(named, self.links)[1]) == 1:
            return int(found[0])
        what = "between {} and {}".format(*map(quoted, ends)) if ends else quoted(edge_id or "")
        if not len(found):
            raise InputError(f"agent {quoted(self.agent)} has no link {what}")
        ids = sorted(
            map(quoted, text_column(self.links, "edge_id").take(found).drop_null().to_pylist())
        )
        hint = f"name one with --edge-id: {', '.join(ids)}" if ids else "give each an edge_id"
        raise InputError(f"agent {quoted(self.agent)} has {len(found)} links {what}; {hint}")

    def cells(self, link: int) -> dict[str, Any]:
        """A link's names, its costs, any `price`, and its `lock` or None."""
        row = dict.fromkeys(NAMES) | self.links.slice(link, 1).to_pylist()[0]
        wanted = ("agent", *NAMES, "default_cost", "upgraded_cost", "price")
        return {n: row[n] for n in wanted if n in row} | {LOCK: _WORDS.get(row.get(LOCK) or 0)}

    @cached_property
    def upgrades(self) -> dict[int, Mapping[str, Any]]:
        """Its rows of `plan`, by their links. Costs tell parallel links with no id apart."""
        plan = self._run.read("plan", agents=[self.agent])
        row_of, link_of = _same_names(plan, self.links)
        is_alike = np.ones(len(row_of), np.bool_)
        for name in "default_cost", "upgraded_cost":
            stated = floats(plan[name].fill_null(np.inf))
            is_alike &= stated[row_of] == floats(self.links[name])[link_of]
        rows = dict(enumerate(plan.to_pylist()))
        upgrades: dict[int, Mapping[str, Any]] = {}
        for row, link in sorted(
            zip(row_of[is_alike].tolist(), link_of[is_alike].tolist(), strict=True)
        ):
            if row in rows and link not in upgrades:
                upgrades[link] = rows.pop(row)
        return upgrades

    def is_in_basis(self, link: int) -> bool:
        """Whether the run's final basis has a link that has a name of its own."""
        basis = self._run.read("basis", agents=[self.agent])
        return bool(len(_same_names(basis, self.links.slice(link, 1))[0]))

    def threshold(self, link: int) -> Threshold:
        """The cost below which a link is in the basis, with the plan's other upgrades made."""
        default, upgraded = open_costs(self.links)
        costs, made = default.copy(), list(self.upgrades)
        costs[made] = floats(self.links["upgraded_cost"])[made]
        names = pa.table({name: text_column(self.links, name).cast(TEXT) for name in NAMES})
        order = pc.sort_indices(names, [(name, "ascending") for name in NAMES]).to_numpy()
        existing = order[(np.fmin(default, upgraded) < np.inf)[order]].astype(np.int64)
        matroid = KINDS[self.row["matroid"]].from_batch(self._batch)
        return threshold_of(matroid, costs, link, existing)


def _same_names(rows: pa.Table, links: pa.Table) -> tuple[Ints, Ints]:
    """As `matching_links`, for rows of a run: one with no id is of a link that has none."""
    row_of, link_of = matching_links(rows, links)
    lacks_id = [is_null(text_column(table, "edge_id")) for table in (rows, links)]
    is_same = lacks_id[0][row_of] == lacks_id[1][link_of]
    return row_of[is_same], link_of[is_same]


def _read_site(described: InputDescription, agent: str, threads: int) -> AgentRows:
    reader = described.reader()

    def own(rows: pa.Table) -> pa.Table:
        return rows.filter(pc.equal(rows["agent"], agent))

    def read(task: list[Portion]) -> list[pa.Table]:
        return list(filter(len, map(own, reader.read(task))))

    parts = map_in_threads(read, share_out(described.list_files()), threads)
    locks = [] if described.locks is None else [own(described.locks)]
    rows = concat([NO_ROWS, *(table for part in parts for table in part), *locks])
    return check_agents(AgentRows.group(rows))[0]
