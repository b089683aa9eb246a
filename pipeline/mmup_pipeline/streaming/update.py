"""`UpdatePlan`: the plan for the newest snapshot of each site.

The state has one key, since a plan needs every site, and four cells. The curves are a log, to
which a change is appended without reading it, and which is rewritten when a third of it is out of
date. So an update costs what its own sites weigh. A worker keeps the replayed log in memory,
and trusts that only while the state's head has the token that the worker itself wrote there. After
a retry, a restore or a move to another worker it has not, and the log is read again.
"""

import logging
import math
import uuid
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import apache_beam as beam
import pyarrow as pa
from apache_beam import coders
from apache_beam.options.pipeline_options import DirectOptions
from apache_beam.runners.direct.direct_runner import SwitchingDirectRunner
from apache_beam.runners.portability.fn_api_runner import FnApiRunner
from apache_beam.transforms import userstate
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.transforms.window import GlobalWindow, GlobalWindows
from apache_beam.typehints.typehints import List, Tuple
from apache_beam.utils.timestamp import Timestamp

from mmup_core.columnar.arrow import concat
from mmup_core.errors import InputError
from mmup_core.problem.statement import Problem
from mmup_pipeline.files import storage
from mmup_pipeline.reading.agents_file import Agents, own_kinds
from mmup_pipeline.reading.description import SIDE_FILES, InputDescription
from mmup_pipeline.reading.options import ReadOptions
from mmup_pipeline.reading.side_files import Deferred, SideFile
from mmup_pipeline.reading.side_rows import Locks
from mmup_pipeline.runtime import progress
from mmup_pipeline.solving import RunPolicy
from mmup_pipeline.streaming.changes import Arrivals, Change, Origin, change_of
from mmup_pipeline.streaming.follower import Follower, PlanUpdate, StreamSettings
from mmup_pipeline.streaming.log import solve_change
from mmup_pipeline.streaming.stored import StateCoder, StoredHint

OnRefusal = Callable[[InputError], None]
_Solved = tuple[list[bytes], Any, Any]  # Encoded entries, an `Origin` and a `ChangePiece`.
_SOLVED_HINT = Tuple[int, Tuple[List[bytes], StoredHint(), StoredHint()]]


def _log(error: InputError) -> None:
    logging.getLogger("mmup").warning("no new plan: %s", error)


class UpdatePlan(beam.PTransform):
    """Keeps each site's newest curve, and emits a `PlanUpdate` when the sites change.

    Each input element is a `Snapshot`, or a list of them that takes effect all at once. They may
    come late, twice, or in any order: the last plan is the batch job's on the newest of each site.

    Args:
        budget: How many upgrades there may be in all.
        objective: `sum` or `max`, of each agent's weight times its penalty.
        penalty: `linear`, `power:Q`, `exp:B`, `over:T` or `piecewise:X=Y,...`.
        min_upgrades: The least for each agent.
        max_upgrades: The most for each agent.
        spend: A budget in money, in place of `budget`. The rows then need a `price`.
        max_spend: With `spend`, the most for each agent.
        effort: With `spend`, search so many times as long for the proof. It counts work, not time.
        payback: Buy only what pays for itself within so long. `spend` is then an optional ceiling.
        target: With a budget or a spend of `"least"`, the objective to reach, or a cut as `"5%"`.
        agents: The agents file, or a table like it, with values for single agents.
        locks: The locks file, or a table like it. A lock that matches no link is bad input, so no
            plan is made until every site that it names has come.
        in_service: The column that says which links are in service, as in `status=closed`.
        switchable: Likewise, or `all`: the links that the plan may put into or take out of service.
        asset: The column in which a site's rows share a value if they are upgrades of one link.
        sources: The sources file, or a table like it. Its sites are awaited as those of locks are.
        regions: The regions file, or a table like it. No plan is made until each region has a site.
        matroid: The kind of matroid of every agent that has none of its own.
        skip_bad_agents: Leave out a site whose newest snapshot has a bad row. Otherwise there is
            no new plan until a newer one mends it.
        empty: Further spellings of an empty cell, such as `n/a`.
        allow_worse: An upgraded cost above the default means that the link cannot be upgraded.
        strict: Make no plan while there is any warning about the sites.
        accept: The kinds of warning, such as `islands`, that `strict` lets pass.
        delay: Seconds from a change to the plan that has it, with all that came meanwhile. With 0,
            each element gets a plan of its own.
        output: An output folder, in which each plan is also published as a run.
        keep_runs: Delete all but the newest so many runs. By default none is deleted.
        max_shrink: With `output`, a percentage such as `"10%"`. No plan is made while the sites,
            the links or their total cost are more than that below the latest run's.
        on_refusal: Called on a worker with the `InputError`, where a snapshot is bad or the bounds
            cannot be met. The stream goes on. By default it logs a warning.
    """

    def __init__(
        self,
        budget: int | str | None = None,
        *,
        objective: str = "sum",
        penalty: str = "linear",
        min_upgrades: int = 0,
        max_upgrades: int | None = None,
        spend: float | str | None = None,
        max_spend: float | None = None,
        effort: float = 1,
        payback: float | None = None,
        target: float | str | None = None,
        agents: Agents = None,
        locks: Locks = None,
        in_service: str | None = None,
        switchable: str | None = None,
        asset: str | None = None,
        sources: SideFile = None,
        regions: SideFile = None,
        matroid: str = "graphic",
        skip_bad_agents: bool = False,
        empty: Sequence[str] = (),
        allow_worse: bool = False,
        strict: bool = False,
        accept: Collection[str] = (),
        delay: float = 1.0,
        output: storage.Location | None = None,
        keep_runs: int | None = None,
        max_shrink: str | None = None,
        on_refusal: OnRefusal = _log,
    ) -> None:
        super().__init__()
        if max_shrink is not None and output is None:
            raise InputError("max_shrink needs an output, whose latest run it compares with")
        if not (math.isfinite(delay) and delay >= 0):
            raise InputError(f"the delay must be a number of seconds >= 0, not {delay!r}")
        arguments = locals()
        problem = Problem.from_keywords(arguments)
        side = {name: arguments[name] for name in SIDE_FILES}
        describe = partial(
            InputDescription.of, (), ReadOptions.among(arguments).under(problem), side
        )
        self._described = Deferred(describe, *side.values())
        folder = None if output is None else storage.absolute(output)
        self.settings = StreamSettings(problem, RunPolicy.among(arguments), folder)
        self._delay, self._on_refusal = delay, on_refusal

    def expand(self, snapshots: beam.PCollection) -> beam.PCollection:
        """`Snapshot`s to `PlanUpdate`s, in the global window."""
        _check_runner(snapshots.pipeline)
        described = self._described.value
        problem = self.settings.problem.with_side_files(
            [name for name in SIDE_FILES if getattr(described, name) is not None],
            agents=described.agents,
            operation=described.options.operation,
            regions=described.regions,
        )
        side_rows = concat(described.side_rows) if described.side_rows else None
        settings = replace(self.settings, problem=problem, side_rows=side_rows)
        kinds = own_kinds(described.agents)
        solve = beam.FlatMap(_solve, described.options, kinds, side_rows, self._on_refusal)
        if not snapshots.windowing.is_default():
            snapshots |= "Unwindow" >> beam.WindowInto(GlobalWindows())
        return (
            snapshots
            | "Solve" >> solve.with_output_types(_SOLVED_HINT)
            | "Plan" >> beam.ParDo(_PlanFn(settings, self._delay, self._on_refusal))
        )


def _check_runner(pipeline: beam.Pipeline) -> None:
    """The local runner's workers each cache the state, and miss what the others write to it."""
    is_local = isinstance(pipeline.runner, FnApiRunner | SwitchingDirectRunner)
    if is_local and pipeline.options.view_as(DirectOptions).direct_num_workers != 1:
        raise InputError("on the local runner, UpdatePlan needs direct_num_workers=1")


def _solve(
    element: Any,
    options: ReadOptions,
    kinds: pa.Table,
    side_rows: pa.Table | None,
    on_refusal: OnRefusal,
) -> Iterator[tuple[int, _Solved]]:
    try:
        if not isinstance(element, Change):  # The watcher's changes are checked already.
            snapshots = element if isinstance(element, list | tuple) else [element]
            element = change_of(snapshots, options, kinds).with_side_rows(side_rows)
    except InputError as error:
        progress.count("refusals", 1)
        on_refusal(error)
    else:
        yield 0, (solve_change(element), element.origin, element.piece)


class _Head(NamedTuple):
    token: str = ""
    """New whenever the log changes."""
    is_due: bool = False
    """Whether the sites have changed since the last plan or refusal."""
    plans: int = 0
    refusal: str = ""
    """The refusal that stands, which is not given twice."""


_TEXT = coders.StrUtf8Coder()
_HEAD_CODER = coders.TupleCoder([_TEXT, coders.BooleanCoder(), coders.VarIntCoder(), _TEXT])
_HEAD = beam.DoFn.StateParam(userstate.ReadModifyWriteStateSpec("head", _HEAD_CODER))
_LOG = beam.DoFn.StateParam(userstate.BagStateSpec("log", coders.BytesCoder()))
_ORIGIN = beam.DoFn.StateParam(userstate.ReadModifyWriteStateSpec("origin", StateCoder()))
_PIECES = beam.DoFn.StateParam(userstate.ReadModifyWriteStateSpec("pieces", StateCoder()))
_DUE = beam.DoFn.TimerParam(userstate.TimerSpec("due", TimeDomain.REAL_TIME))
_END = beam.DoFn.TimerParam(userstate.TimerSpec("end", TimeDomain.WATERMARK))


class _PlanFn(beam.DoFn):
    def __init__(self, settings: StreamSettings, delay: float, on_refusal: OnRefusal) -> None:
        self._settings, self._delay, self._on_refusal = settings, delay, on_refusal
        self._cache: tuple[str, Follower] | None = None

    def process(
        self,
        element: tuple[int, _Solved],
        head: Any = _HEAD,
        log: Any = _LOG,
        origin: Any = _ORIGIN,
        pieces: Any = _PIECES,
        due: Any = _DUE,
        end: Any = _END,
    ) -> Iterator[PlanUpdate]:
        entries, new, piece = element[1]
        origins, is_waiting = [new] if new else [], False
        if piece:
            arrivals = pieces.read() or Arrivals()
            if piece.version <= arrivals.done:
                return
            origins, is_waiting = arrivals.add(piece, new), bool(arrivals.waiting)
            pieces.write(arrivals)
        was = _Head(*head.read() or ())
        follower = self._follower(was, log)
        self._cache = None  # Should this fail half way, the follower is ahead of the state.
        if not _take_in(entries, origins, follower, log, origin):
            self._cache = was.token, follower
            return
        now = was._replace(token=uuid.uuid4().hex, is_due=True)
        head.write(tuple(now))
        self._cache = now.token, follower
        if is_waiting:  # Only a watcher sends pieces. It has no delay, so no timer is set.
            return
        if not self._delay:
            yield from self._plan(head, log, origin)
        elif not was.is_due:
            due.set(Timestamp.now() + self._delay)
            if not was.token:  # A stream that ends, or is drained, need not wait for the clock.
                end.set(GlobalWindow().max_timestamp())

    @userstate.on_timer(_DUE.timer_spec)
    def when_due(
        self, head: Any = _HEAD, log: Any = _LOG, origin: Any = _ORIGIN
    ) -> Iterator[PlanUpdate]:
        yield from self._plan(head, log, origin)

    @userstate.on_timer(_END.timer_spec)
    def at_the_end(
        self, head: Any = _HEAD, log: Any = _LOG, origin: Any = _ORIGIN
    ) -> Iterator[PlanUpdate]:
        yield from self._plan(head, log, origin)

    def _plan(self, head: Any, log: Any, origin: Any) -> Iterator[PlanUpdate]:
        was = _Head(*head.read() or ())
        if not was.is_due:
            return
        try:
            update = self._follower(was, log).plan(was.plans + 1, origin.read())
        except InputError as error:
            head.write(tuple(was._replace(is_due=False, refusal=ascii(error))))
            if ascii(error) != was.refusal:
                progress.count("refusals", 1)
                self._on_refusal(error)
        else:
            head.write(tuple(_Head(was.token, plans=update.number)))
            progress.count("plans_made", 1)
            yield update

    def _follower(self, head: _Head, log: Any) -> Follower:
        if self._cache is None or self._cache[0] != head.token:
            self._cache = head.token, Follower(self._settings, log.read())
        return self._cache[1]


def _take_in(
    entries: list[bytes], origins: list[Origin], follower: Follower, log: Any, origin: Any
) -> bool:
    """Add what is new to the state, and return whether anything was. `origins` are in order."""
    sites = follower.sites
    added = sites.take_in(entries, origins)
    if sites.is_wasteful:
        log.clear()
        added = list(sites.compacted())
    for entry in added:
        log.add(entry)
    if origins and ((old := origin.read()) is None or old.version < origins[-1].version):
        origin.write(origins[-1])
        return True
    return bool(added)
