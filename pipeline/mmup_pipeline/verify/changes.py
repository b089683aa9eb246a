"""Proving one run after another, as a watcher makes them, without proving any site twice.

The rows of every file stay in memory, with the findings of every site that has passed. A file is
read again only if its size, its time or its checksum is new. A site is proved again only if its
rows differ, in the input or in any table. The plan as a whole is judged afresh each time.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import TEXT, concat, decode_dictionaries
from mmup_core.columnar.threads import map_in_threads
from mmup_core.proof.arrays import Ints
from mmup_core.proof.findings import WHOLE_PLAN_COLUMNS, Findings
from mmup_core.proof.sites import INPUT, NO_ROWS, TERMS, Rows
from mmup_core.proof.verdict import Verdict, conclude, condensed
from mmup_pipeline.files import storage
from mmup_pipeline.files.listing import share_out
from mmup_pipeline.reading.bad_rows import ORIGIN
from mmup_pipeline.reading.edges import EdgeReader
from mmup_pipeline.runs.proving import Judgement
from mmup_pipeline.runs.reader import PublishedRun, read_batches
from mmup_pipeline.verify.buckets import Bucket, with_coded_sites
from mmup_pipeline.verify.judge import how_good, judge
from mmup_pipeline.verify.stated_problem import StatedProblem

_BUCKET_ROWS = 1 << 18
_NO_NAMES = pa.array([], TEXT)
_SIZES = pa.schema({"agent": TEXT, "count_all": pa.int64()})
_MAY_DIFFER = {*ORIGIN, *WHOLE_PLAN_COLUMNS}
"""The columns that say nothing of a sound site by itself."""


class _Block(NamedTuple):
    """Some rows of the input or of a table, and how many of them each site has."""

    table: str
    rows: pa.Table
    sizes: pa.Table


class _Memory(NamedTuple):
    """What is known from the last run that was proved: its files, and its sites by name."""

    problem: object = None
    files: Mapping[Hashable, list[_Block]] = {}
    names: pa.Array = _NO_NAMES
    findings: Findings = Findings()


class ChangeProver:
    """A `Prover` for a watcher's runs, which works on so many threads of this process."""

    def __init__(self, threads: int) -> None:
        self._threads, self._memory = threads, _Memory()

    def __call__(self, folder: str) -> Judgement:
        problem = StatedProblem(PublishedRun.open(folder, even_if_damaged=True))
        learnt: list[_Memory] = []
        verdict = judge(problem, partial(self._prove, problem, learnt.append))
        if not verdict.refutations:  # And no file has changed meanwhile.
            (self._memory,) = learnt
        return Judgement(verdict.refutations, how_good(problem.run.claimed, verdict))

    def _prove(self, problem: StatedProblem, learn: Callable[[_Memory], None]) -> Verdict:
        settings, statement = problem.run_settings, problem.run_settings.statement
        reader = problem.description().reader()
        terms = statement.limit, statement.regions.table, {**statement.defaults, "listed_agents": 0}
        old = self._memory if self._memory.problem == (terms, reader) else _Memory()
        readers = dict(_files(problem, reader))
        new = [key for key in readers if key not in old.files]
        read = map_in_threads(lambda key: list(readers[key]()), new, self._threads)
        files = {key: old.files.get(key, []) for key in readers} | dict(zip(new, read, strict=True))
        blocks = [block for file in files.values() for block in file]

        gone = (block for key, file in old.files.items() if key not in files for block in file)
        changed = _differing(gone, (block for file in read for block in file)) if old.files else []
        is_kept = ~np.asarray(pc.is_in(old.names, pa.chunked_array(changed, TEXT).unique()))
        names, found = [old.names.filter(is_kept)], old.findings.take(np.flatnonzero(is_kept))

        def bucket(sites: pa.Array) -> Bucket:
            return Bucket(_rows_of(sites, blocks), settings)

        def check(sites: pa.Array) -> tuple[pa.Array, Findings]:
            rows = bucket(sites)
            return rows.sites.names, rows.check()

        checked = map_in_threads(check, _in_buckets(blocks, names[0]), self._threads)
        found.extend([findings for _, findings in checked])
        if found.refutations:
            return conclude(statement, [found], lambda _: bucket(_NO_NAMES).sites)

        everyone = pa.concat_arrays([*names, *(sites for sites, _ in checked)])
        order = pc.sort_indices(everyone).to_numpy().astype(np.int64)
        everyone, counts, found = everyone.take(order), found.counts, found.take(order)
        plan = [block.rows for block in blocks if block.table == "plan"]
        found.restate(everyone, Rows(concat(plan or [NO_ROWS]), everyone, "step"), statement)
        found["terms"]["extra_saving"] = 0  # It rests on the money that some earlier plan left.
        learn(_Memory((terms, reader), files, everyone, found))

        groups = _groups(found["sites"]["links"])
        parts = [condensed(found.take(group), statement) for group in groups]
        parts[0].counts = counts
        return conclude(
            statement,
            parts,
            lambda part: bucket(everyone.take(groups[part])).sites,
            effort=problem.effort,
            **problem.whole_tables(),
        )


def _files(
    problem: StatedProblem, reader: EdgeReader
) -> Iterator[tuple[Hashable, Callable[[], Iterable[_Block]]]]:
    """For each file that has rows of sites, a key that changes when it does, and how to read it."""

    def blocks(
        table: str, read: Callable[..., Iterable[pa.Table]], *how: object
    ) -> Iterator[_Block]:
        for rows in map(with_coded_sites, filter(len, read(*how))):
            sizes = rows.select(["agent"]).group_by("agent").aggregate([([], "count_all")])
            yield _Block(table, rows, sizes.cast(_SIZES))

    run, described = problem.run, problem.description()
    for file in described.list_files() if problem.inputs else ():
        portions = [portion for task in share_out([file]) for portion in task]
        yield file._replace(copy=""), partial(blocks, INPUT, reader.read, portions)
    yield (TERMS, described.side_files["agents"]), partial(blocks, TERMS, iter, [described.agents])
    with_links = described.side_files["locks"], described.side_files["sources"]
    yield (INPUT, with_links), partial(blocks, INPUT, filter, None, described.side_rows)
    copies = Counter[Hashable]()
    # Opening the run has compared these checksums with its files. If they differ, it is not proved.
    for record in run.claimed["files"]:
        if (table := record["path"].partition("/")[0]) in problem.site_tables:
            path, columns = storage.join(run.path, record["path"]), run.schemas[table].names
            copies[content := (table, record["size"], record["checksum"])] += 1
            yield (
                (content, copies[content]),
                partial(blocks, table, read_batches, table, path, columns),
            )


def _differing(old: Iterable[_Block], new: Iterable[_Block]) -> list[pa.Array]:
    """The sites that have other rows in some old blocks than in some new ones."""
    tables = defaultdict(list)
    for blocks, sign in (old, -1), (new, 1):
        for table, rows, _ in blocks:
            rows = rows.select([name for name in rows.schema.names if name not in _MAY_DIFFER])
            signs = pa.repeat(sign, len(rows))
            tables[table].append(decode_dictionaries(rows, -1).append_column("sign", signs))
    names = []
    for rows in map(concat, tables.values()):
        # Arrow cannot group by lists, so the sites of rows that have any are all taken to differ.
        if not any(pa.types.is_nested(kind) for kind in rows.schema.types):
            rows = rows.group_by(rows.drop_columns("sign").schema.names).aggregate(
                [("sign", "sum")]
            )
            rows = rows.filter(pc.not_equal(rows["sign_sum"], 0))
        names.append(rows["agent"].cast(TEXT).unique())
    return names


def _in_buckets(blocks: list[_Block], proved: pa.Array) -> list[pa.Array]:
    """The sites that are not proved, in groups with a bounded number of rows."""
    sizes = pa.concat_tables([_SIZES.empty_table(), *(block.sizes for block in blocks)])
    sizes = sizes.filter(pc.invert(pc.is_in(sizes["agent"], proved)))
    sizes = sizes.group_by("agent").aggregate([("count_all", "sum")]).sort_by("agent")
    names = sizes["agent"].combine_chunks()
    return [names.take(group) for group in _groups(sizes["count_all_sum"].to_numpy())]


def _groups(rows: Ints) -> list[Ints]:
    """The places of some sites, given their numbers of rows, cut into groups of a bucket's size."""
    starts = np.flatnonzero(np.diff(rows.cumsum() // _BUCKET_ROWS)) + 1
    return np.split(np.arange(len(rows)), starts)


def _rows_of(sites: pa.Array, blocks: Iterable[_Block]) -> Iterator[tuple[str, pa.Table]]:
    for table, rows, sizes in blocks:
        if pc.any(pc.is_in(sizes["agent"], sites)).as_py():
            agents = rows["agent"].chunk(0)
            yield table, rows.filter(pc.is_in(agents.dictionary, sites).take(agents.indices))
