"""Finding our columns among a file's."""

import difflib
import re
import shlex
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import pyarrow as pa

from mmup_pipeline.reading.blocks import UnreadableError

OPTIONAL = ("edge_id", "region")
"""The columns that a file of links need not have, even where they are wanted."""
_NUMBER = r"[-+$€£¥₹\s]*\d[\d.,'\s]*(e[-+]?\d+)?[$€£¥₹]?"
_SHOWN_COLUMNS = 30
_SHOWN_LENGTH = 60


@lru_cache(maxsize=1024)
def key(name: str) -> str:
    """A column's name without its case, spaces and punctuation.

    >>> key(" Default Cost"), key("defaultCost"), key("default_cost")
    ('defaultcost', 'defaultcost', 'defaultcost')
    """
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold()) or name.strip()


@dataclass(frozen=True)
class WantedColumns:
    """The columns to read: their types, by our names, and the files' own names for some."""

    types: Mapping[str, pa.DataType]
    renamed: Mapping[str, str]
    is_side_file: bool = False
    """A side file, such as the agents file, may have a renamed column under our name, and need not
    have the sheet that the inventory is on."""
    distinctive: Sequence[str] = ("default_cost", "upgraded_cost")
    """A sheet or a layer with none of these is not the one that is meant."""
    named_by: Mapping[str, str] = field(default_factory=dict)
    """The columns that are read under the user's own names, each with the option that names it."""
    signs: Mapping[str, str] = field(default_factory=dict)
    """For some columns of text, a regular expression that matches their values but no title."""

    def numeric(self) -> list[str]:
        """The columns that hold a number."""
        return [name for name, kind in self.types.items() if pa.types.is_primitive(kind)]

    def is_data(self, cells: Sequence[str], places: Mapping[str, int]) -> bool:
        """Whether a row has the names that it needs, and a number or another sign of data."""
        cell = {name: cells[place] if place < len(cells) else "" for name, place in places.items()}
        signs = {**dict.fromkeys(self.numeric(), _NUMBER), **self.signs}
        needed = list(self.types)[:1] if self.is_side_file else cell.keys() - {*signs, *OPTIONAL}
        return all(cell.get(name, True) for name in needed) and any(
            re.fullmatch(signs[name], cell[name], re.IGNORECASE) for name in cell.keys() & signs
        )

    def candidates(self, found: Sequence[str]) -> dict[str, list[int]]:
        """For each of our columns that is among those `found`, the places where it may be."""
        by_key: dict[str, list[int]] = {}
        for place, name in enumerate(found):
            by_key.setdefault(key(name), []).append(place)
        candidates = {}
        for ours in self.types:
            theirs = self.renamed.get(ours, ours)
            places = by_key.get(key(theirs))
            # In work orders, `input_` marks a name of the user's that the plan has taken.
            if self.is_side_file and (not places or key(f"input_{theirs}") in by_key):
                places = by_key.get(key(ours), places)
            if places:
                exact = [p for p in places if ours in self.renamed and found[p].strip() == theirs]
                candidates[ours] = exact or places
        return candidates

    def places(self, found: Sequence[str]) -> dict[str, int]:
        """The place of each of our columns that is among those `found`."""
        candidates = self.candidates(found)
        for ours, places in candidates.items():
            if len(places) > 1:
                which = " and ".join(f"{p + 1} ({excerpt(found[p])!r})" for p in places[:2])
                raise UnreadableError(f"columns {which} could both be {ours}; rename one of them")
        return {ours: places[0] for ours, places in candidates.items()}

    def unused(self, found: Sequence[str]) -> list[str]:
        """Those of the columns `found` that are none of ours."""
        used = {place for places in self.candidates(found).values() for place in places}
        return [name for place, name in enumerate(found) if place not in used]

    def lacking(self, missing: Sequence[str], found: Sequence[str]) -> str:
        """What to tell a user whose file lacks some columns."""
        names = [self.renamed.get(name, name) for name in missing]
        likely = resembling(names[0], self.unused(found))
        option = shlex.quote(f"{missing[0]}={excerpt(likely) if likely else 'THEIRS'}")
        hint = f"to use one of those, add --column {option}"
        if named_by := self.named_by.get(missing[0]):
            hint = f"name one of those in --{named_by.replace('_', '-')}"
        if missing[0] == "agent":
            hint += ", or --agent-from-filename or --agent-from-folder if each of those is one site"
        return f"no column {', '.join(names)}; it has {column_list(found)}; {hint}"


def resembling(name: str, others: Sequence[str]) -> str | None:
    """The one of `others` that looks most like a typo of `name`, or like `name` with a unit."""
    by_key = {key(other): other for other in others if len(other) <= _SHOWN_LENGTH}
    close = difflib.get_close_matches(key(name), by_key, 1, cutoff=0.8)
    close += [other for other in by_key if other.startswith(key(name))]
    close += [other for other in by_key if len(other) >= 3 and key(name).startswith(other)]
    return by_key[close[0]] if close else None


def column_list(found: Sequence[str]) -> str:
    """A file's columns, for a message."""
    names = [excerpt(name) for name in found if name.strip()]
    rest = f" and {len(names) - _SHOWN_COLUMNS:,} more" if len(names) > _SHOWN_COLUMNS else ""
    return (", ".join(names[:_SHOWN_COLUMNS]) or "none") + rest


def excerpt(text: str) -> str:
    """A user's text on one line, and short enough for a message."""
    text = re.sub(r"[\r\n]+", " ", text.strip()[: _SHOWN_LENGTH + 1])
    return text if len(text) <= _SHOWN_LENGTH else text[:_SHOWN_LENGTH] + "..."
