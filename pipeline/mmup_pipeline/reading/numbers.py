"""Numbers that are written as text, with either decimal mark and any grouping of thousands."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import TEXT, combine_chunks
from mmup_pipeline.reading.blocks import Block, UnreadableError

MARKS = {"point": ".", "comma": ","}
_OTHER = {".": ",", ",": "."}
_SPACES = " \u00a0\u202f\u2009"
_GAPS = _SPACES + "'\u2019"
_CURRENCY = "[$€£¥₹]"
SQL_NULL = r"\N"
NULL_WORDS = ("NA", "NULL", "null", SQL_NULL)
_DASHES = ("-", "--", "---", "–", "—")
EMPTY_MARKERS = (*NULL_WORDS, *_DASHES, "nan", "NaN")
"""What a file may write in place of a number. It then means the same in place of a name."""
_ACCOUNTING_ZERO = rf"^({_CURRENCY}[{_SPACES}]*-|-[{_SPACES}]*{_CURRENCY})$"
_WORDS = r"(?i)^[+-]?(inf|infinity|nan)$"


def _written_with(mark: str) -> str:
    """The pattern of the numbers whose decimal mark, if they have one, is `mark`."""
    grouped = rf"[1-9]\d{{0,2}}(([{_OTHER[mark]}]\d{{3}})+|([{_GAPS}]\d{{3}})+)"
    lakhs = r"|[1-9]\d?(,\d\d)+,\d{3}" if mark == "." else ""
    return rf"^[+-]?((\d+|{grouped}{lakhs})([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?$"


def _unclear(mark: str) -> str:
    """The pattern of the numbers in which `mark` may be the decimal mark, or group thousands."""
    return rf"^[+-]?[1-9]\d{{0,2}}[{mark}]\d{{3}}$"


class Style(NamedTuple):
    """How a file writes its numbers and its empty cells."""

    decimal: str = "."
    is_sure: bool = False
    """Whether the other mark is known to group thousands, even in a number such as 1,234."""
    currency: str = ""
    markers: frozenset[str] = frozenset()
    """Those of `EMPTY_MARKERS` that it has among its numbers."""
    empty: tuple[str, ...] = ()
    """What the user says are further spellings of an empty cell."""
    uses_current_rules: bool = True
    """See `ReadOptions`."""
    is_guess: bool = False
    """Whether a number such as 1.200 is taken for 1.2, though the point may group thousands."""

    @property
    def is_bare(self) -> bool:
        """Whether its numbers may be ones that Arrow can parse just as they are written."""
        return self.decimal == "." and not (self.currency or self.markers or self.empty)

    def without_empty(self, text: pa.Array) -> pa.Array:
        """Trimmed text, with null for each way to write an empty cell where a number belongs."""
        text = pc.utf8_trim_whitespace(text)
        words = ["", *NULL_WORDS, *self.empty, *(_DASHES if self.uses_current_rules else ())]
        is_empty = pc.is_in(text, pa.array(words, TEXT))
        return pc.if_else(is_empty, None, text) if is_empty.true_count else text

    def no_names(self) -> list[str]:
        """The texts that, in this file, surely stand for an empty cell and not for a name."""
        return [SQL_NULL, *self.markers, *self.empty] if self.uses_current_rules else []

    def plain(self, text: pa.Array) -> pa.Array:
        """Trimmed numbers as Arrow parses them, with null for text that is no number."""
        if self.currency:
            if self.uses_current_rules:
                text = pc.replace_substring_regex(text, _ACCOUNTING_ZERO, "0")
            text = pc.utf8_trim(text, self.currency + _SPACES)
        text = pc.replace_substring(text, "∞", "inf")
        is_number = pc.match_substring_regex(text, f"{_written_with(self.decimal)}|{_WORDS}")
        if not self.is_sure:
            is_unclear = pc.match_substring_regex(text, _unclear(_OTHER[self.decimal]))
            is_number = pc.and_not(is_number, is_unclear)
        text = pc.if_else(is_number, text, None)
        text = pc.replace_substring_regex(text, f"[{_OTHER[self.decimal]}{_GAPS}]", "")
        return pc.replace_substring(text, ",", ".")

    def hint(self) -> str:
        """What a message adds to "expected a number"."""
        return "" if self.decimal == "." else " with a decimal comma, like the file's others"


PLAIN = Style()


@dataclass
class StyleSigns:
    """What some of a file's numbers show of its style."""

    votes: Counter[str] = field(default_factory=Counter)
    """For each mark, the numbers that can only be read with it, such as 1.5 or 1,234.5."""
    unclear: Counter[str] = field(default_factory=Counter)
    """For each mark, the numbers in which it may also group thousands, such as 1,234."""
    currencies: Counter[str] = field(default_factory=Counter)
    amounts: Counter[bool] = field(default_factory=Counter)
    """The numbers that have a currency sign and a point, by whether that point is unclear."""
    markers: set[str] = field(default_factory=set)
    examples: dict[str, tuple[int, str, str]] = field(default_factory=dict)
    """The row, column and text of the first unclear number that was added, for each mark."""

    @classmethod
    def merge(cls, parts: Iterable["StyleSigns"]) -> "StyleSigns":
        """The signs of all `parts`, without examples."""
        whole = cls()
        for part in parts:
            whole.votes.update(part.votes)
            whole.unclear.update(part.unclear)
            whole.currencies.update(part.currencies)
            whole.amounts.update(part.amounts)
            whole.markers |= part.markers
        return whole

    def add(self, block: Block, columns: Sequence[str]) -> None:
        """Take in the numbers of some rows."""
        markers = pa.array(EMPTY_MARKERS, TEXT)
        for name in columns:
            text = pc.utf8_trim_whitespace(combine_chunks(block.table[name].cast(TEXT)))
            self.markers.update(pc.unique(text.filter(pc.is_in(text, markers))).to_pylist())
            text = self._without_currency(text)
            fits = {mark: pc.match_substring_regex(text, _written_with(mark)) for mark in _OTHER}
            for mark in _OTHER:
                is_unclear = pc.match_substring_regex(text, _unclear(mark))
                if is_unclear.true_count and mark not in self.examples:
                    place = pc.index(is_unclear, True).as_py()
                    self.examples[mark] = block.rows[place].as_py(), name, text[place].as_py()
                self.unclear[mark] += is_unclear.true_count
                self.votes[mark] += pc.and_not(fits[mark], fits[_OTHER[mark]]).true_count

    def style(self, decimal: str | None, usual: str | None) -> Style | str:
        """The style, or else the mark that is in doubt. The arguments are as for `find_style`."""
        votes, unclear, given = self.votes, self.unclear, MARKS.get(decimal or "")
        currency = max(sorted(self.currencies), key=self.currencies.__getitem__, default="")
        style = Style(currency=currency, markers=frozenset(self.markers))
        if given and votes[given] >= votes[_OTHER[given]]:
            return style._replace(decimal=given, is_sure=True)
        mark = "," if votes[","] > votes["."] else "."
        other = _OTHER[mark]
        if not votes[mark]:
            is_usual = usual == "." and not (currency == "€" and self.amounts[True])
            doubted = "," if unclear[","] else "." if unclear["."] and not is_usual else None
        else:  # A slip or two must not turn the decimals that are expected into thousands.
            doubted = other if other == (given or usual) and unclear[other] > votes[mark] else None
        if doubted and given:
            return style._replace(decimal=given, is_sure=True)
        is_sure = bool(votes[mark]) and not votes[other]
        is_unshown = self.amounts[True] and not self.amounts[False] if votes["."] else unclear["."]
        is_guess = mark == "." and bool(is_unshown)
        return doubted or style._replace(decimal=mark, is_sure=is_sure, is_guess=is_guess)

    def _without_currency(self, text: pa.Array) -> pa.Array:
        """The cells without their currency signs, which are counted."""
        is_signed = pc.match_substring_regex(text, _CURRENCY)
        if not is_signed.true_count:
            return text
        for sign in _CURRENCY[1:-1]:
            self.currencies[sign] += pc.match_substring(text.filter(is_signed), sign).true_count
        text = pc.utf8_trim(text, _CURRENCY[1:-1] + _SPACES)
        amounts = text.filter(pc.and_(is_signed, pc.match_substring(text, ".")))
        is_unclear = pc.match_substring_regex(amounts, _unclear("."))
        self.amounts.update({True: is_unclear.true_count, False: is_unclear.false_count})
        return text


def find_style(
    blocks: Iterable[Block], columns: Sequence[str], decimal: str | None, usual: str | None
) -> Style:
    """The style that the numbers of a whole file show.

    A number such as 1.5 or 1,234.5 can be read in only one way, and so is a vote for its mark. One
    such as 1,234 is read as the votes say.

    Args:
        blocks: The file's rows.
        columns: Those of their columns that hold numbers as text.
        decimal: `point` or `comma`, if the user said which. It settles any doubt.
        usual: The mark that files of this form mostly have, if any.

    Raises:
        UnreadableError: Some number can be read in two ways, and the votes do not settle it.
    """
    signs = StyleSigns()
    for block in blocks:
        signs.add(block, columns)
    if isinstance(found := signs.style(decimal, usual), Style):
        return found
    row, name, value = signs.examples[found]
    raise UnreadableError(
        f"{name} {value!r} may be {value.replace(found, '')} or "
        f"about {round(float(value.replace(',', '.')))}, and the file's other numbers do not "
        "settle which; name the decimal mark with --decimal point or --decimal comma",
        row,
    )
