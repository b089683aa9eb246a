"""The links that a run names for one agent: they exist, and step by step attain its costs."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence, Set
from fractions import Fraction

from mmup_core.certificate.claims import (
    TOLERANCE,
    RefutedError,
    Row,
    exact_text,
    expect_figures,
    is_close,
)
from mmup_core.certificate.greedy import GreedyOracle
from mmup_core.certificate.true_curve import TrueCurve
from mmup_core.certificate.whole_costs import WholeCosts, total

_Name = tuple[str | None, frozenset[str | None]]
_LISTED = 3


class Links:
    """An agent's elements, by the names that the tables give them.

    Only parallel links with no `edge_id` share a name. Their costs and prices tell them apart, as
    far as any difference between them matters.
    """

    def __init__(self, truth: WholeCosts) -> None:
        self._truth, rows = truth, truth.rows
        absent: Sequence[str | None] = [None] * len(truth.default)
        self._ids = rows.get("edge_id", absent)
        self._sources = rows["source"] if truth.kind == "graphic" else absent
        self._targets = rows["target"] if truth.kind == "graphic" else absent
        self._named: defaultdict[_Name, list[int]] = defaultdict(list)
        for element in sorted(range(len(absent)), key=truth.default.__getitem__):
            ends = frozenset((self._sources[element], self._targets[element]))
            self._named[self._ids[element], ends].append(element)

    def label(self, element: int) -> str:
        """An element, for a message."""
        return _label(self._ids[element], self._sources[element], self._targets[element])

    def upgrades(self, plan: Sequence[Row], prices: Sequence[Fraction] = ()) -> list[int]:
        """The element that each of the agent's rows of `plan` upgrades, at any `prices` given."""
        defaults, upgradeds = (self._truth.rows[name] for name in ("default_cost", "upgraded_cost"))
        taken: dict[int, None] = {}
        for row in plan:
            place = f"plan upgrades {_row_label(row)} at rank {row['rank']}"
            left = [e for e in self._find(row, place) if e not in taken]
            if not left:
                raise RefutedError(f"{place}, but has done so before")
            stated = row["default_cost"], row["upgraded_cost"]
            true = [(None if defaults[e] == math.inf else defaults[e], upgradeds[e]) for e in left]
            if all(upgraded is None for _, upgraded in true):
                raise RefutedError(f"{place}, but it cannot be upgraded")
            if stated not in true or stated[1] is None:
                raise RefutedError(
                    f"{place} from {exact_text(stated[0])} to {exact_text(stated[1])}, but the "
                    f"input has {exact_text(true[0][0])} to {exact_text(true[0][1])}"
                )
            fitting = [e for e, costs in zip(left, true, strict=True) if costs == stated]
            if prices:
                fitting.sort(key=lambda element: not is_close(row["price"], prices[element]))
                expect_figures(f"plan at rank {row['rank']}", row, price=prices[fitting[0]])
            taken[fitting[0]] = None
        return list(taken)

    def check_exchanges(
        self, plan: Sequence[Row], upgrades: Sequence[int], basis: Sequence[Row]
    ) -> set[int]:
        """Undo the plan from the final basis: each step must lead to a basis of the true cost.

        Returns the basis that this ends at.
        """
        return self._undo(plan, upgrades, self._final_basis(basis, upgrades))

    def check_swaps_to(
        self, basis: Set[int] | None, plan: Sequence[Row], upgrades: Sequence[int]
    ) -> None:
        """The same, from a basis that is proved, or None if the plan leaves the cost infinite."""
        if basis is not None:
            self._undo(plan, upgrades, set(basis))
        elif row := next(filter(_replaces_any, plan), None):
            raise RefutedError(f"{_replacing(row)}, but that step replaces nothing")

    def only_match(self, row: Row) -> int | None:
        """The element that a row names, unless there is none, or several."""
        named = self._named.get(self._name(row), ())
        return named[0] if len(named) == 1 else None

    def _name(self, row: Row, prefix: str = "") -> _Name:
        ends = [row[f"{prefix}source"], row[f"{prefix}target"]]
        return row[f"{prefix}edge_id"], frozenset(ends if self._truth.kind == "graphic" else [None])

    def _find(self, row: Row, place: str, prefix: str = "") -> list[int]:
        """The elements of a name, by rising default cost."""
        if (name := self._name(row, prefix)) not in self._named:
            raise RefutedError(f"{place}, but the input has no such link")
        return self._named[name]

    def _cheapened(self, upgrades: Sequence[int]) -> dict[int, int]:
        """The step at which each element's cost falls.

        Of parallel links with one name and one cost, the basis has the first to reach that cost.
        """
        default, upgraded = self._truth.default, self._truth.upgraded
        return {e: step for step, e in enumerate(upgrades, 1) if upgraded[e] < default[e]}

    def _final_basis(self, rows: Sequence[Row], upgrades: Sequence[int]) -> set[int]:
        truth, upgraded, cheapened = self._truth, set(upgrades), self._cheapened(upgrades)
        basis = []
        for row in rows:
            state = {True: "upgraded", False: "not upgraded"}.get(row["upgraded"], "null")
            place = f"basis has {_row_label(row)}, {state}, at {exact_text(row['cost'])}"
            costs = truth.rows["upgraded_cost" if row["upgraded"] else "default_cost"]
            named = self._find(row, place)
            fitting = [
                e for e in named if (e in upgraded) == row["upgraded"] and costs[e] == row["cost"]
            ]
            if not fitting or row["cost"] == math.inf:
                raise RefutedError(f"{place}, which is not what the input and the plan make it")
            basis.append(min(fitting, key=lambda element: cheapened.get(element, 0)))
        if len(basis) != truth.rank:
            raise RefutedError(f"basis has {len(basis)} links, but should have {truth.rank}")
        if not _is_independent(truth.matroid, basis):
            raise RefutedError("the links in basis are not independent: in a graph, a cycle")
        return set(basis)

    def _undo(self, plan: Sequence[Row], upgrades: Sequence[int], basis: set[int]) -> set[int]:
        truth = self._truth
        costs, cheapened = truth.costs_with(upgrades), self._cheapened(upgrades)
        swaps = []  # From the last: the element that enters, the one that leaves, and the rank.
        for step in range(len(plan), 0, -1):
            row, enters = plan[step - 1], upgrades[step - 1]
            if step > truth.builds:
                costs[enters], cheapened[enters] = truth.default[enters], 0
            replaces, place, saving = _replaces_any(row), _replacing(row), truth.saving(step)
            is_even_swap = saving == 0 and replaces and truth.may_replace_equals
            if not (saving or is_even_swap):  # A required build, or a filler for a minimum.
                if replaces:
                    raise RefutedError(f"{place}, but that step replaces nothing")
                continue
            leaves = enters
            if replaces:
                others = [e for e in self._find(row, place, "replaces_") if e != enters]
                if not others:
                    raise RefutedError(f"{place}, but that is the link that it upgrades")
                leaves = others[0]
                if truth.may_replace_upgrades:
                    leaves = min(others, key=lambda e: (costs[e], cheapened.get(e, 0)))
            if enters not in basis:
                raise RefutedError(f"basis lacks {self.label(enters)}, which the plan upgrades")
            basis.remove(enters)
            if leaves in basis:
                raise RefutedError(f"{place}, but it is still in the basis after that")
            basis.add(leaves)
            leaving_cost = costs[leaves] if truth.may_replace_upgrades else truth.default[leaves]
            saved = leaving_cost - truth.upgraded[enters]
            if abs(saved - (true := truth.costs[step - 1] - truth.costs[step])) > true * TOLERANCE:
                raise RefutedError(
                    f"at rank {row['rank']}, putting {self.label(enters)} in place of "
                    f"{self.label(leaves)} does not save {exact_text(saving)}"
                )
            swaps.append((enters, leaves, row["rank"]))

        if total(costs, basis) != truth.costs[truth.builds]:
            raise RefutedError("basis is not a cheapest one")
        if swaps:
            swaps.reverse()
            if not _is_independent(truth.matroid, list(basis)):
                raise RefutedError(
                    "the links that plan replaces never formed a basis with the rest"
                )
            _check_between(truth.matroid, basis, swaps)
        return basis

    def check_choice(self, truth: TrueCurve, upgrades: Sequence[int]) -> None:
        """Refute upgrades that miss Δ(t), and name better ones."""
        count = len(upgrades)
        cost, least = truth.cost_with(upgrades), truth.costs[min(count, len(truth.savings))]
        if cost > least:
            better = truth.best_upgrades(count, set(upgrades))
            raise RefutedError(
                f"its upgrades leave a cost of {exact_text(truth.exact(cost) or math.inf)}, but "
                f"as many can reach {exact_text(truth.exact(least))}: upgrade "
                f"{self._listed(set(better).difference(upgrades))} instead of "
                f"{self._listed(set(upgrades).difference(better))}"
            )

    def _listed(self, elements: Iterable[int]) -> str:
        labels = sorted(map(self.label, elements))
        rest = f" and {len(labels) - _LISTED:,} more" if len(labels) > _LISTED else ""
        return ", ".join(labels[:_LISTED]) + rest


def _check_between(
    matroid: GreedyOracle, basis: Set[int], swaps: Sequence[tuple[int, int, int]]
) -> None:
    """Given that `basis` is one before some swaps and after them, see that it is after each."""
    if len(swaps) < 2 or all(enters == leaves for enters, leaves, _ in swaps):
        return
    moving = {element for swap in swaps for element in swap[:2]}
    matroid, before = matroid.contract(list(basis - moving), moving), basis & moving
    early, late = swaps[: len(swaps) // 2], swaps[len(swaps) // 2 :]
    between = set(before)
    for enters, leaves, _ in early:
        between.remove(leaves)
        between.add(enters)
    if not _is_independent(matroid, list(between)):
        raise RefutedError(f"the replacements in plan leave no basis at rank {early[-1][2]}")
    _check_between(matroid, before, early)
    _check_between(matroid, between, late)


def _is_independent(matroid: GreedyOracle, elements: Sequence[int]) -> bool:
    return len(matroid.greedy(list(set(elements)))) == len(elements)


def _replaces_any(row: Row) -> bool:
    return any(row[f"replaces_{name}"] is not None for name in ("edge_id", "source", "target"))


def _replacing(row: Row) -> str:
    return f"plan replaces {_row_label(row, 'replaces_')} at rank {row['rank']}"


def _row_label(row: Row, prefix: str = "") -> str:
    return _label(*(row[prefix + name] for name in ("edge_id", "source", "target")))


def _label(edge_id: str | None, source: str | None, target: str | None) -> str:
    if source is None and target is None:
        return exact_text(edge_id)
    return f"{source} - {target}" + ("" if edge_id is None else f" [{edge_id}]")
