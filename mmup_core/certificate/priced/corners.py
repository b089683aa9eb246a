"""An agent's rows of `curves`, against its true hull."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import pairwise

from mmup_core.certificate.claims import (
    RefutedError,
    Row,
    exact_text,
    expect_values,
    false_claim,
    is_close,
    is_number,
)
from mmup_core.certificate.priced.amounts import amount_text, exact_amount, whole_units
from mmup_core.certificate.priced.build_order import PricedCosts
from mmup_core.certificate.priced.true_hull import TrueCorner

SEARCH_BITS = 36
"""What the planner finds by comparing sums of floats may be off by 2**-36 of itself."""


def stated_corners(
    rows: Sequence[Row], hull: Sequence[TrueCorner], agent: PricedCosts
) -> list[TrueCorner]:
    """The corners that the rows state. Only those that are all but collinear may be left out.

    Raises:
        RefutedError: A row is not a true corner, or a corner is missing.
    """
    spends = [corner.spend for corner in hull]
    by_place: dict[int, Row] = {}
    for row in rows:
        place = _place(row, spends)
        if place is None and _is_rounding_alone(row, hull, agent):
            continue
        if place is None:
            stated = exact_text(row["spend"])
            raise RefutedError(f"curves has a spend of {stated}, where its hull has no corner")
        if place in by_place:
            raise RefutedError(f"curves has two rows for it at {amount_text(spends[place])}")
        by_place[place] = row
    places = sorted(by_place)
    if missing := next(_missing(hull, places), None):
        raise RefutedError(
            f"curves lacks its corner at a spend of {amount_text(missing.spend)} and a cost of "
            f"{exact_text(agent.exact(missing.cost))}"
        )

    free_upgrades = sum(not agent.prices[element] for element in agent.upgradable)
    before: Fraction | None = None
    for place in places:
        row, corner, cost = by_place[place], hull[place], Fraction(hull[place].cost, agent.scale)
        where = f"curves at a spend of {amount_text(corner.spend)}"
        # A plan stays at its corner if free upgrades that save nothing are added to it.
        if row["upgrades"] not in range(corner.upgrades, corner.paid_upgrades + free_upgrades + 1):
            raise false_claim(where, row, "upgrades", str(corner.upgrades))
        _expect_near(where, row, "cost", cost, cost)
        if before is None:
            expect_values(where, row, saving=None)
        else:
            _expect_near(where, row, "saving", before - cost, before)
        before = cost
    return [hull[place]._replace(upgrades=by_place[place]["upgrades"]) for place in places]


def _missing(hull: Sequence[TrueCorner], places: Sequence[int]) -> Iterator[TrueCorner]:
    """The corners that are not at these places, and are more than rounding below the rest."""
    if 0 not in places:
        yield hull[0]
        return
    for first, last in pairwise(places):
        yield from (c for c in hull[first + 1 : last] if _is_below(c, hull[first], hull[last]))
    least_stated = hull[places[-1]].cost
    if (least_stated - hull[-1].cost) << SEARCH_BITS > least_stated:
        yield hull[-1]


def _place(row: Row, spends: Sequence[int]) -> int | None:
    """Which corner has a row's spend, if any. A float may not hold every digit of that."""
    if is_number(stated := row["spend"]):
        units = whole_units(stated)
        above = bisect_left(spends, units)
        near = range(max(above - 1, 0), min(above + 1, len(spends)))
        place = min(near, key=lambda place: abs(spends[place] - units))
        if is_close(stated, exact_amount(spends[place])):
            return place
    return None


def _is_rounding_alone(row: Row, hull: Sequence[TrueCorner], agent: PricedCosts) -> bool:
    """Whether a row is on the end of the hull, where steps save only the last bits of a cost.

    Floats cannot rank such steps by their price, so a row there need not be at a true corner.
    """
    if not all(is_number(row[name]) for name in ("spend", "cost", "saving")):
        return False
    floor = Fraction(hull[-1].cost, agent.scale)
    rounding = floor / 2**SEARCH_BITS
    start = next(own for own in hull if Fraction(own.cost, agent.scale) - floor <= rounding)
    is_on_end = (
        start.spend < whole_units(row["spend"]) <= sum(agent.prices[e] for e in agent.upgradable)
    )
    return (
        is_on_end
        and 0 < row["saving"] <= rounding
        and abs(Fraction(row["cost"]) - floor) <= rounding
    )


def _is_below(corner: TrueCorner, first: TrueCorner, last: TrueCorner) -> bool:
    """Whether a corner is below the chord between two others, by more than rounding."""
    chord = first.cost * (last.spend - corner.spend) + last.cost * (corner.spend - first.spend)
    run = last.spend - first.spend
    return (chord - corner.cost * run) << SEARCH_BITS > first.cost * run


def _expect_near(where: str, row: Row, name: str, true: Fraction, size: Fraction) -> None:
    """Refute a figure that is off by more than the rounding of a sum of this `size`."""
    stated = row[name]
    if stated != float(true) and not (
        is_number(stated) and abs(Fraction(stated) - true) * 2**SEARCH_BITS <= size
    ):
        raise false_claim(where, row, name, exact_text(true))
