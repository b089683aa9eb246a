"""Columns as a sheet can hold and show them. Whatever it would change is written as text."""

import math
from collections.abc import Callable
from datetime import date
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import TEXT, floats
from mmup_pipeline.export.cells import as_text
from mmup_pipeline.export.text_numbers import EXACT_DIGITS

LONGEST_TEXT = 32_767
"""In units of UTF-16."""
_LARGEST_WHOLE_FLOAT = 2**53
"""Above this, floats skip some whole numbers, and so are no ids."""
_CUT_MARK = " [cut]"
_WIDEST = 45
_FILTER_BUTTON = 5
_FORMULA_STARTS = ("=", "+", "-", "@", "'")
_FIRST_DAY, _LAST_DAY = date(1900, 3, 1), date(9999, 12, 31)
"""Excel takes 1900 for a leap year, so programs disagree about earlier days."""


class Styles:
    """A workbook's cell formats, each made once."""

    def __init__(self, book: Any) -> None:
        self._book = book
        self._made: dict[tuple[Any, ...], Any] = {}

    def get(self, **properties: Any) -> Any:
        """The format with these properties."""
        if (identity := tuple(properties.items())) not in self._made:
            self._made[identity] = self._book.add_format(properties)
        return self._made[identity]


def write_text(sheet: Any, row: int, place: int, text: str, styles: Styles, **style: Any) -> None:
    """Write a cell that is text whatever it looks like, and stays so when it is edited."""
    if _is_too_long(text):
        kept = text.encode("utf-16-le")[: 2 * (LONGEST_TEXT - len(_CUT_MARK))]
        text = kept.decode("utf-16-le", "ignore") + _CUT_MARK
    if text.startswith(_FORMULA_STARTS):
        style["quote_prefix"] = True
    sheet.write_string(row, place, text, styles.get(**style))


def _is_too_long(text: str) -> bool:
    return 2 * len(text) > LONGEST_TEXT and len(text.encode("utf-16-le")) > 2 * LONGEST_TEXT


class SheetColumn(NamedTuple):
    """A column of text, truth values, numbers or dates, with its look.

    `cut` counts the cells that are too long for a sheet.
    """

    name: str
    values: pa.Array
    number_format: str
    width: float
    cut: int = 0

    @classmethod
    def of(cls, name: str, column: pa.Array, is_figure: bool) -> "SheetColumn":
        """A plain column. The plan's own figures are grouped in thousands, and the user's not."""
        kind, cut = column.type, 0
        if kind == pa.bool_():
            form, width = "General", len("FALSE")
        elif (is_figure and pa.types.is_floating(kind)) or _has_exact_numbers(column):
            form, width = _number_look(column, is_figure)
        elif _has_plain_dates(column):
            is_day = pa.types.is_date(kind)
            column = column if is_day else column.cast(pa.timestamp("us"), safe=False)
            form = "yyyy-mm-dd" if is_day else "yyyy-mm-dd hh:mm:ss"
            width = len(form)
        else:
            column, form = as_text(column), "General"
            lengths = pc.utf8_length(column)
            width = math.ceil(1.1 * (pc.max(lengths).as_py() or 0))
            long = column.filter(pc.greater(lengths, LONGEST_TEXT // 2))
            cut = sum(map(_is_too_long, long.to_pylist()))
        return cls(
            name, column, form, min(max(width + 3, len(name) + _FILTER_BUTTON), _WIDEST), cut
        )

    @property
    def is_text(self) -> bool:
        """Whether it is written as text, and so stands to the left."""
        return bool(self.values.type == TEXT)

    def cells(self, start: int, count: int) -> list[Any]:
        """Some of its cells, with None for an empty one."""
        return list(self.values.slice(start, count).to_pylist())

    def writer(self, sheet: Any, styles: Styles) -> Callable[[int, int, Any], object]:
        """A function that writes one of its cells, given the row and the column's place."""
        kind, style = self.values.type, styles.get(num_format=self.number_format)

        def write_number(row: int, place: int, value: float | Decimal) -> None:
            if math.isfinite(value):
                sheet.write_number(row, place, float(value), style)
            elif math.isinf(value):
                write_text(sheet, row, place, str(value), styles, align="right")

        if kind == pa.bool_():  # With any format, LibreOffice would show 1 and 0.
            return lambda row, place, value: sheet.write_boolean(row, place, value)
        if pa.types.is_temporal(kind):
            return lambda row, place, value: sheet.write_datetime(row, place, value, style)
        if self.is_text:
            return lambda row, place, value: write_text(sheet, row, place, value, styles, indent=1)
        return write_number


def _has_exact_numbers(column: pa.Array) -> bool:
    """Whether it has numbers, and a sheet would drop no digit of an id or of a decimal."""
    if pa.types.is_floating(column.type):  # Whole numbers with gaps often come as floats.
        sizes = np.abs(floats(column))
        return not ((sizes >= 10**EXACT_DIGITS) & (sizes <= _LARGEST_WHOLE_FLOAT)).any()
    if pa.types.is_integer(column.type):
        return all(abs(end or 0) < 10**EXACT_DIGITS for end in pc.min_max(column).as_py().values())
    if not pa.types.is_decimal(column.type):
        return False
    cells = column.drop_null().to_pylist()
    return all(Decimal(f"{float(cell):.{EXACT_DIGITS}g}") == cell for cell in cells)


def _has_plain_dates(column: pa.Array) -> bool:
    """Whether it has days or times that a sheet can hold: with no zone, and not too early."""
    kind = column.type
    if not (pa.types.is_date(kind) or (pa.types.is_timestamp(kind) and kind.tz is None)):
        return False
    days = column.cast(pa.date32(), safe=False)
    is_held = pc.and_(pc.greater_equal(days, _FIRST_DAY), pc.less_equal(days, _LAST_DAY))
    return not is_held.false_count


def _number_look(column: pa.Array, is_figure: bool) -> tuple[str, int]:
    """A number format under which no figure looks like 0 or like ###, and the width it needs."""
    values = np.abs(floats(column.cast(pa.float64(), safe=False)))
    values = values[np.isfinite(values) & (values > 0)]
    least, most = (values.min(), values.max()) if len(values) else (1, 1)
    if pa.types.is_decimal(column.type):
        decimals = min(max(column.type.scale, 0), EXACT_DIGITS)
    elif (values == np.floor(values)).all():
        decimals = 0
    else:
        needed = next((n for n in range(1, 7) if (np.round(values, n) == values).all()), 6)
        # A figure shows two decimals, or more until the smallest has two digits.
        decimals = max(2, min(needed, 1 - math.floor(math.log10(least)))) if is_figure else needed
    if most >= 10**EXACT_DIGITS or least < 10.0**-decimals:
        return "General", 12
    form = ("#,##0" if is_figure else "0") + ("." + "0" * decimals if decimals else "")
    return form, len(f"-{most:,.{decimals}f}")
