"""Names of sites and nodes that other tools have damaged: missing values, respellings, rounding."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.ragged import Bools, Ints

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
