"""Names of sites and nodes that other tools have damaged: missing values, respellings, rounding."""

import difflib
import re
import unicodedata
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.ragged import Bools, Ints
from mmup_core.wording import quoted

# `NA` is not here: it is Namibia, North America and Naples. Nor is `Nan`, a province of Thailand.
_MISSING = (
    r"^((?i:[(<\[]?(null|none|nil|blank|empty|missing|unknown|undefined|n/a|n\.a\.|tbd)[)>\]]?)"
    r"|nan|NaN|NAN|NaT|<NA>|\\N|\(nan(, nan)+\)|-999+|[-–—?.]*"
    r"|#(N/[AD]|NV|N/B|DIV/0!|[A-Z]{3,}[!?]))$"  # A spreadsheet's errors, in several languages.
)
_SCIENTIFIC = r"^-?\d([.,]\d+[eE]\+?|[eE]\+)\d+$"
_GROUPED = r"^-?[1-9]\d{0,2}(([, '’]\d{3})+|(\.\d{3})+)$"
_RESPELLINGS = (
    (r"[\x00\x{200B}\x{FEFF}]", ""),
    (r"[\s\p{Z}]+", " "),
    (r"^ | $", ""),
    (r"""^=?"(.*)"$""", r"\1"),  # Also a spreadsheet's way to keep leading zeros: ="007".
    (r"^'(.*)'$|^'(\d+)$", r"\1\2"),
    (r" \((int|float)\d*\)$", ""),  # So `solve` labels a number that is also there as text.
    (r"^(-?[\d, ]*\d)(\.0+|,00?)$", r"\1"),
)
_MAY_BE_RESPELLED = r"""[^ -~]|^[ ="']|  | $|\)$|^-?\d+[ ,.'][\d ,.']*$"""
_SPREADSHEET_DIGITS = 15
_FINAL_PUNCTUATION = ".,;:!?。、 "
_MOST_COMPARED = 20_000
_SLIPS: dict[str, Callable[[str], str]] = {
    "spaces or padding": lambda name: "".join(name.split()),
    "case": str.casefold,
    "leading zeros": lambda name: re.sub(r"(?<!\d)0+(?=\d)", "", name),
    "a leading apostrophe": lambda name: name.lstrip("'"),
    "the form or width of its letters": lambda name: unicodedata.normalize("NFKC", name),
    "punctuation": lambda name: re.sub(r"[\W_]", "", name),
}
"""Ways in which two names may differ, each with a function that takes that difference away."""


def plain_spellings(names: pa.Array) -> pa.Array:
    """Each name without what tools add: padding, quotes, a zero fraction, grouped thousands.

    Accents are decomposed. Case and leading zeros stay, since people use those to tell names apart.

    >>> plain_spellings(pa.array(["A  ", "2.0", "1,001", '="007"', "1.10"])).to_pylist()
    ['A', '2', '1001', '007', '1.10']
    """
    unusual = pc.match_substring_regex(names, _MAY_BE_RESPELLED)
    if not unusual.true_count:
        return names
    texts = pc.utf8_normalize(names.filter(unusual), "NFD")
    for pattern, replacement in _RESPELLINGS:
        texts = pc.replace_substring_regex(texts, pattern, replacement)
    digits = pc.replace_substring_regex(texts, r"[,. '’]", "")
    texts = pc.if_else(pc.match_substring_regex(texts, _GROUPED), digits, texts)
    return pc.replace_with_mask(names, unusual, texts)


def folded(plain: pa.Array) -> pa.Array:
    """Plain spellings without their case, width and final punctuation, which may be slips.

    >>> folded(pa.array(["Depot.", "ｄｅｐｏｔ"])).to_pylist()
    ['depot', 'depot']
    """
    if pc.string_is_ascii(plain).false_count:
        return pc.utf8_rtrim(pc.utf8_lower(pc.utf8_normalize(plain, "NFKD")), _FINAL_PUNCTUATION)
    return pc.ascii_rtrim(pc.ascii_lower(plain), _FINAL_PUNCTUATION)


def nearest(name: str, others: pa.Array | pa.ChunkedArray, before: str, after: str = "") -> str:
    """Words on which of `others` a name was probably meant to be, or "" if none is near it.

    Args:
        name: A name that matched nothing.
        others: The names that there are.
        before: What goes before the words if there are any, such as a bracket.
        after: What goes after them.

    >>> nearest("1", pa.array(["00001", "00002"]), "")
    "the nearest is '00001', which differs in leading zeros"
    """

    def bare(texts: pa.Array) -> pa.Array:
        texts = pc.replace_substring_regex(folded(texts), r"(^|\D)0+(\d)", r"\1\2")
        return pc.replace_substring_regex(texts, r"[^\pL\pN]", "")

    others = pc.unique(others).drop_null()
    close = others.filter(pc.equal(bare(others), bare(pa.array([name], others.type))[0]))
    if not len(close) and len(others) <= _MOST_COMPARED:
        close = others
    ranked = difflib.get_close_matches(name, close.to_pylist(), 1, 0.7 if close is others else 0)
    if not ranked or (other := ranked[0]) == name:
        return ""
    how = next((slip for slip, rid in _SLIPS.items() if rid(name) == rid(other)), "spelling")
    return f"{before}the nearest is {quoted(other)}, which differs in {how}{after}"


def stands_for_missing(plain: pa.Array) -> Bools:
    """Which plain spellings are what some tool writes where there is no value."""
    return _matches(plain, _MISSING)


def negative_numbers(plain: pa.Array) -> tuple[Bools, Bools]:
    """Which are -1, and which are negative at all. Alone among other ids, -1 stands for none."""
    return np.asarray(pc.equal(plain, "-1")), np.asarray(pc.starts_with(plain, "-"))


def is_scientific(plain: pa.Array) -> Bools:
    """Which are a long number as a spreadsheet shows it, such as 1.23456E+11."""
    return _matches(plain, _SCIENTIFIC)


def long_numbers(plain: pa.Array) -> tuple[Bools, Bools]:
    """Which have more digits than a spreadsheet keeps, and which of those end as it leaves them."""
    is_long = np.asarray(pc.binary_length(plain)) > _SPREADSHEET_DIGITS
    if not is_long.any():
        return is_long, is_long
    digits = rf"^[1-9]\d{{{_SPREADSHEET_DIGITS - 1}}}"
    return _matches(plain, digits + r"\d+$"), _matches(plain, digits + "0+$")


def spelling_classes(names: pa.Array, plain: pa.Array) -> tuple[Ints, Bools]:
    """For distinct names, a code that their spellings share, and which names share theirs."""
    if plain.equals(names):
        return np.arange(len(names)), np.zeros(len(names), np.bool_)
    classes = np.asarray(plain.dictionary_encode().indices)
    return classes, np.bincount(classes)[classes] > 1


def _matches(texts: pa.Array, pattern: str) -> Bools:
    return np.asarray(pc.match_substring_regex(texts, pattern))
