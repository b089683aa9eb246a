"""The input's own columns across all its files: which are one, and their names and types."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count
from typing import NamedTuple

import pyarrow as pa

from mmup_core.columnar.arrow import TEXT
from mmup_pipeline.export.cells import as_text, plain_column
from mmup_pipeline.export.text_numbers import NumberSurvey
from mmup_pipeline.reading.cells.convert import is_text
from mmup_pipeline.reading.headers import WantedColumns, key
from mmup_pipeline.runs.geometry_columns import is_declared
from mmup_pipeline.runs.input_rows import FileRows

_RESERVED = ("lock",)
"""The column that a user adds to work orders, to make them a locks file."""


class SurveyedRows(NamedTuple):
    """A file's rows in the plan, and what was learned of its columns while reading them."""

    rows: FileRows
    geometry_place: int | None
    """The column that gives the rows their shapes, in a format of features."""
    numbers: NumberSurvey | None
    """None unless the file is text, and its numbers are wanted as numbers."""


@dataclass
class InputColumn:
    """One column of the export, and for each file that has it, its place there."""

    name: str
    places: dict[int, int] = field(default_factory=dict)

    def fields(self, files: Sequence[SurveyedRows]) -> list[pa.Field]:
        """Its field in each of those files."""
        return [files[file].rows.table.field(place) for file, place in self.places.items()]

    def values(self, files: Sequence[SurveyedRows]) -> pa.ChunkedArray:
        """Its cells, file after file, in a type that holds them all: at worst, text."""
        given = {file: files[file].rows.table[place] for file, place in self.places.items()}
        numbers = {
            file: survey.numbers(place, given[file])
            for file, place in self.places.items()
            if (survey := files[file].numbers)
        }
        fields = self.fields(files)
        is_mixed = len(set(map(is_declared, fields))) > 1
        if not is_mixed and all(own is not None for own in numbers.values()):
            with suppress(pa.ArrowException):
                typed = given | numbers
                return _end_to_end(typed, _common_type(list(typed.values())), files)
        texts = [as_text(plain_column(*pair)) for pair in zip(fields, given.values(), strict=True)]
        return _end_to_end(dict(zip(given, texts, strict=True)), TEXT, files).cast(pa.string())


def input_columns(
    files: Sequence[SurveyedRows],
    plan_names: Sequence[str],
    wanted: WantedColumns,
) -> list[InputColumn]:
    """The columns that follow the plan's, in order of first appearance, with distinct names.

    A column that gives the rows their shapes is left out, since the format holds those apart.
    """
    columns: dict[tuple[str, int], InputColumn] = {}
    for number, file in enumerate(files):
        names = file.rows.table.schema.names
        read_as = {places[0]: ours for ours, places in wanted.candidates(names).items()}
        seen: Counter[str] = Counter()
        for place, name in enumerate(names):
            ours = read_as.get(place)
            is_in_plan = ours is not None and ours in plan_names and key(ours) == key(name)
            if is_in_plan or place == file.geometry_place:
                continue
            name = name if name.strip() else f"column_{place + 1}"
            # Files may spell one header in several ways. One file may have the same header twice.
            identity = key(name) if ours else name.strip().casefold()
            seen[identity] += 1
            columns.setdefault((identity, seen[identity]), InputColumn(name)).places[number] = place
    _rename_clashes(list(columns.values()), plan_names)
    return list(columns.values())


def unused_name(name: str, taken: Sequence[str]) -> str:
    """A name that is not among those `taken`, in any case: itself, or itself with a number.

    >>> unused_name("fid", ["FID", "fid_2"])
    'fid_3'
    """
    folded = {other.casefold() for other in taken}
    return next(own for own in _numbered(name) if own.casefold() not in folded)


def _numbered(name: str) -> Iterator[str]:
    yield name
    yield from (f"{name}_{number}" for number in count(2))


def _rename_clashes(columns: Sequence[InputColumn], plan_names: Sequence[str]) -> None:
    """Names that clash with nothing are given out first, so that they stay as they are."""
    reserved = {key(name) for name in (*plan_names, *_RESERVED)}
    kept: dict[str, str] = {}
    clashing = []
    for column in columns:
        if key(column.name) in reserved or column.name.casefold() in kept:
            clashing.append(column)
        else:
            kept[column.name.casefold()] = column.name
    taken = [*plan_names, *kept.values()]
    for column in clashing:
        name = f"input_{column.name.strip()}" if key(column.name) in reserved else column.name
        column.name = unused_name(name, taken)
        taken.append(column.name)


def _common_type(columns: Sequence[pa.ChunkedArray]) -> pa.DataType:
    """The narrowest type for some columns. Raises an Arrow error if there is none but text."""
    filled = [column for column in columns if column.null_count < len(column)]
    types = [column.type for column in filled or columns if column.type != pa.null()]
    if all(kind == types[0] for kind in types):
        return types[0] if types else pa.string()
    types = [kind.value_type if pa.types.is_dictionary(kind) else kind for kind in types]
    if any(map(is_text, types)) and not all(map(is_text, types)):
        raise pa.ArrowTypeError("Arrow would join text and bytes as bytes")
    if pa.float32() in types or (any(map(pa.types.is_decimal, types)) and pa.float64() in types):
        raise pa.ArrowTypeError("a float would change the digits of the others")
    schemas = [pa.schema({"cells": kind}) for kind in types]
    return pa.unify_schemas(schemas, promote_options="permissive").field(0).type


def _end_to_end(
    columns: dict[int, pa.ChunkedArray], kind: pa.DataType, files: Sequence[SurveyedRows]
) -> pa.ChunkedArray:
    """Some files' columns in one type, with nulls for the rows of the other files."""
    chunks = []
    for number, file in enumerate(files):
        column = columns.get(number)
        if column is None or column.null_count == len(column):
            chunks.append(pa.nulls(len(file.rows.table), kind))
        else:
            cast = column if column.type == kind else column.cast(kind)
            chunks += getattr(cast, "chunks", [cast])
    return pa.chunked_array(chunks, kind)
