"""Assets that have names, and a table to take their figures from."""

from collections.abc import Sequence
from numbers import Integral
from typing import Annotated, Any

from pydantic import PlainValidator

from bsde_cli.inputs.assets import read_assets
from bsde_cli.inputs.notes import FileNotes
from bsde_cli.inputs.numbers import rate_unit, volatility_unit
from bsde_cli.inputs.source import GivenFile, Source, names_a_file
from bsde_cli.problem.dynamics.base import MAX_ASSETS, Dynamics, FilesRead
from bsde_cli.support.errors import InputError

_MEASURES = {"volatility": volatility_unit, "drift": rate_unit, "dividend": rate_unit}


def _as_names(given: object) -> tuple[str, ...]:
    items = [given] if isinstance(given, str) else given
    if not (isinstance(items, list | tuple) and items):
        raise InputError("dynamics.names: must be a list, with a name for each asset")
    names: dict[str, str] = {}
    for each in items:
        if isinstance(each, bool) or not isinstance(each, str | Integral) or not str(each).strip():
            raise InputError(
                f"dynamics.names: each must be text, in quotes if need be (got {each!r})"
            )
        if (name := str(each).strip()).lower() in names:
            raise InputError(f"dynamics.names: {name} is there twice")
        names[name.lower()] = name
    return tuple(names.values())


def _labels_as_names(labels: Sequence[str], path: object) -> tuple[str, ...]:
    if len(labels) > MAX_ASSETS:
        raise InputError(
            f"dynamics.table: {path}: has {len(labels):,} assets, and the limit for a job is "
            f"{MAX_ASSETS:,}; pick some with dynamics.names"
        )
    try:
        return _as_names(labels)
    except InputError as error:
        raise InputError(f"{error}, in {path}") from None


class Named(Dynamics):
    """`BlackScholes` describes the fields."""

    names: Annotated[Sequence[str], PlainValidator(_as_names)] | None = None
    table: GivenFile | None = None

    @classmethod
    def table_in(cls, given: object, names: Sequence[str] = ()) -> tuple[dict[str, Any], FileNotes]:
        """Where prices need not be positive, a drift and a volatility are in their own units."""
        if not names_a_file(given):
            raise InputError("dynamics.table: must name a file with a row for each asset")
        fields = {key: _MEASURES.get(key) if cls.positive else None for key in cls.per_asset_fields}
        return read_assets(
            source := Source("dynamics.table", given), fields, names
        ), source.file_notes()

    @classmethod
    def _with_files(cls, given: dict[str, Any]) -> FilesRead:
        """A field that is given goes before the table's column."""
        names, table = given.get("names"), given.get("table")
        names = None if names is None else _as_names(names)
        if table is None:
            return FilesRead(given, names)
        columns, notes = cls.table_in(table, names or ())
        if labels := columns.pop("name", None):
            names = names or _labels_as_names(labels, Source("", table).path)
        stated = {key: value for key, value in given.items() if value is not None}
        unused = FileNotes(
            cautions=tuple(
                f"dynamics.table: ignored the column for {key}, since dynamics.{key} is set."
                for key in columns
                if key in stated
            )
        )
        fields = given | columns | stated | {"names": names, "table": None}
        return FilesRead(fields, names, (notes, unused))

    def asset_names(self) -> Sequence[str] | None:
        return self.names

    def _counts(self) -> dict[str, int]:
        names = self.asset_names()
        return super()._counts() | ({"names": len(names)} if names else {})
