"""Figures, counts and elements as text, alike in Python, on the command line and in the report."""

import re
from collections.abc import Mapping
from decimal import ROUND_UP, Context, Decimal
from typing import Any

# Controls, line separators, halves of surrogate pairs, and marks that reverse the text after them.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_LONGEST_QUOTE = 200


def printable(text: str) -> str:
    r"""A user's text on one line, with nothing in it that a terminal would obey.

    >>> print(printable("two\nlines"))
    two\nlines
    """
    return _UNPRINTABLE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def quoted(name: str) -> str:
    """A user's name in quotes, for a message. Unlike `repr`, it leaves joiners and spaces be."""
    return f"'{printable(name[:_LONGEST_QUOTE])}{'...' * (len(name) > _LONGEST_QUOTE)}'"


def number(value: float | None, missing: str = "infinite") -> str:
    """A figure, to two decimals, or to four digits where it is very large or small."""
    if value is None:
        return missing
    if value == 0 or 1 <= abs(value) < 1e15:
        return f"{value:,.2f}".rstrip("0").rstrip(".")
    return f"{value:.4g}"


def money(amount: float | Decimal) -> str:
    """An amount of money, with every decimal that counts.

    >>> money(2e6), money(0.5), money(12.3456)
    ('2,000,000', '0.50', '12.3456')
    """
    whole, _, decimals = f"{amount:,.4f}".partition(".")
    return f"{whole}.{decimals.rstrip('0'):0<2}" if int(decimals) else whole


def money_left(amount: float, spent: float) -> Decimal:
    """One amount less another. In floats, a vast one less a small one would have false decimals."""
    return Decimal(str(amount)) - Decimal(str(spent))


def between(least: float, most: float) -> str:
    """A figure of 0 or more that is known only to lie in a range."""
    if number(least) == number(most):
        return number(most)
    return f"between {number(least)} and {number(most)}" if least else f"at most {number(most)}"


def gap(
    before: float | None, after: float | None, bound: float | None, measure: str = "objective"
) -> str:
    """How far from the best a plan may be, given its objective and a bound. It rounds up.

    >>> gap(2000, 1000, 999.99)
    'within 0.0011% of the best objective, and 0.001% of the best gain'
    """
    if after is None or bound is None:
        return "at an unknown distance from the best, since its objective is too large to show"
    most = max(after - bound, 0)
    distance = _percent_up(most / bound) if bound > 0 else _rounded_up(most)
    text = f"within {distance} of the best {measure}"
    if before is not None and before > bound:
        text += f", and {_percent_up(most / (before - bound))} of the best gain"
    return text


def _percent_up(share: float) -> str:
    return f"{_rounded_up(100 * share)}%"


def _rounded_up(value: float) -> str:
    two_digits = Context(prec=2, rounding=ROUND_UP).create_decimal(f"{value:.9g}")
    is_plain = 1e-6 <= two_digits < 1e15
    return f"{two_digits.normalize():,f}" if is_plain else f"{float(two_digits):g}"


def counted(count: int, noun: str) -> str:
    """A number of things."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def fall(before: float, after: float) -> str:
    """The percentage by which a figure fell. It never rounds to nothing, or to everything.

    >>> fall(24, 16), fall(5, 0), fall(1e9, 1), fall(1e9, 1e9 - 1)
    ('33.33%', '100%', 'over 99.99%', 'under 0.01%')
    """
    percent = f"{100 * (1 - after / before):.2f}%"
    inexact = {"0.00%": "under 0.01%", "100.00%": "over 99.99%"}
    return inexact.get(percent, percent) if after else "100%"


def element(row: Mapping[str, Any], prefix: str = "") -> str:
    """The element in a row of `plan`, by its ends and its id, whichever it has."""
    edge_id, source, target = (row[prefix + name] for name in ("edge_id", "source", "target"))
    if source is None:
        return edge_id or ""
    return f"{source} - {target}" + ("" if edge_id is None else f" [{edge_id}]")


def upgrade(row: Mapping[str, Any], unmeasured: str = "") -> str:
    """A row of `plan`: its site and its link, what it saves, and any price.

    Args:
        row: The row.
        unmeasured: What to say of it if it has no finite saving.
    """
    effect = unmeasured if row["saving"] is None else f" saves {number(row['saving'])}"
    price = f" for {money(row['price'])}" if "price" in row else ""
    return f"{row['agent']}: {element(row)}{effect}{price}"


def ranked_upgrade(row: Mapping[str, Any], of_a_build: str, replacing: str) -> str:
    """A row of `plan` in full: with its rank, the link that it replaces, and why it is required.

    Args:
        row: The row.
        of_a_build: What to say of a new build that its site cannot do without.
        replacing: The words before the link that it replaces.
    """
    text = upgrade(row, f" {of_a_build}" if row["default_cost"] is None else " is promised")
    if replaced := element(row, "replaces_"):
        text += f", {replacing} {replaced}"
    if row.get("payback") is not None:
        text += f", paying back in {number(row['payback'])}"
    why = " (locked in)" if row.get("locked") else " (required)" if row["required"] else ""
    return f"{row['rank']}. {text}{why}"


def how_to_install(extra: str) -> str:
    """What to tell a user who lacks one of the package's extras."""
    return f"in a checkout of mmup, run pip install '.[{extra}]', or use 'FILE.whl[{extra}]'"
