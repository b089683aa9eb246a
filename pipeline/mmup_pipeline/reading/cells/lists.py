"""Lists that are written as text."""

import json
import re

from mmup_pipeline.reading import limits

_BRACKETS = ("[]", "()", "{}")
_ITEM = re.compile(
    r"""\s*(?:(?P<quoted>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')\s*[,;|]?"""
    r"""|(?P<bare>[^\s,;|"'\[\]{}][^,;|\[\]{}]*)(?:[,;|]|\Z))""",
    re.DOTALL,
)
_SPACED_NUMBERS = re.compile(r"[-+.\d\s]*", re.ASCII)


def split_list(text: str) -> list[str] | None:
    """The items of a list as JSON, Python, NumPy, SQL or a person writes it; None if it is unclear.

    >>> split_list('["a, b", "c"]'), split_list("a; b c"), split_list("[1 0 -2]"), split_list("{}")
    (['a, b', 'c'], ['a', 'b c'], ['1', '0', '-2'], [])
    >>> split_list("one name or four"), split_list("1,,2")
    (None, None)
    """
    text = text.strip()
    if is_enclosed := text[:1] + text[-1:] in _BRACKETS:
        text = text[1:-1].strip()
    if _SPACED_NUMBERS.fullmatch(text) and "..." not in text:
        return text.split(maxsplit=limits.LIST_ITEMS)
    items: list[str] = []
    position = 0
    while position < len(text):
        if len(items) > limits.LIST_ITEMS or not (match := _ITEM.match(text, position)):
            return None
        if is_enclosed and match["bare"] and match["bare"].strip() in ("null", "NULL", "None"):
            return None
        if is_enclosed and match["bare"] and "..." in match["bare"].split():  # NumPy cut it short.
            return None
        if match["bare"] == text and not is_enclosed and len(text.split()) > 1:
            return None
        try:
            items.append(_unquoted(match["quoted"]) if match["quoted"] else match["bare"].strip())
        except ValueError:
            return None
        position = match.end()
    return items


def split_vector(text: str) -> list[str] | None:
    """The same, but an empty cell is no vector, and `101` may be one number or three bits."""
    return None if re.fullmatch(r"\s*([01]{2,}\s*)?", text) else split_list(text)


def _unquoted(item: str) -> str:
    if item[0] == "'":
        return re.sub(r"\\(['\\])", r"\1", item[1:-1])
    return str(json.loads(item, strict=False)).encode().decode()  # Half a surrogate pair raises.
