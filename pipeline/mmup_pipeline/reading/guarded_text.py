"""Text in a CSV file that a spreadsheet must not take for a formula."""

import pyarrow as pa
import pyarrow.compute as pc

_FORMULA = r"(?:['\s]*[=+\-@]|'*[\t\r])"
"""How such text begins. Apostrophes count, so that the guard can be undone."""
_NUMBER = r"^[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?$"


def guard_formulas(text: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    """Put an apostrophe before each text that looks like a formula. A signed number is none.

    >>> guard_formulas(pa.array(["=1+1", "-12", "a=b"])).to_pylist()
    ["'=1+1", '-12', 'a=b']
    """
    guarded = pc.replace_substring_regex(text, f"^{_FORMULA}", r"'\0", max_replacements=1)
    return pc.if_else(pc.match_substring_regex(text, _NUMBER), text, guarded)


def unguard_formulas(text: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    """Undo `guard_formulas`.

    >>> unguard_formulas(guard_formulas(pa.array(["=a", "'=a", "'s-Gravenhage"]))).to_pylist()
    ['=a', "'=a", "'s-Gravenhage"]
    """
    is_guarded = pc.match_substring_regex(text, f"^'{_FORMULA}")
    return pc.if_else(is_guarded, pc.utf8_slice_codeunits(text, 1), text)
