"""Read the files that the parts name, and put their figures in the fields."""

from collections.abc import Mapping, Sequence
from datetime import date
from operator import is_
from typing import Any

from bsde_cli.inputs.assets import read_assets
from bsde_cli.inputs.curves import KINDS, read_curve
from bsde_cli.inputs.dividends import read_dividends
from bsde_cli.inputs.factor_loadings import read_loadings
from bsde_cli.inputs.notes import FileNotes
from bsde_cli.inputs.source import Source, names_a_file
from bsde_cli.inputs.trades import read_trades
from bsde_cli.resolve.asset_files import naming_the_file, read_by_asset
from bsde_cli.resolve.matrices import with_valid_correlation
from bsde_cli.spec.dynamics.base import MAX_ASSETS, Dynamics, names_files
from bsde_cli.spec.dynamics.named import Named, as_names
from bsde_cli.spec.dynamics.payouts import Payout
from bsde_cli.spec.payoffs.book import Book
from bsde_cli.spec.payoffs.trade import keys_by_type
from bsde_cli.spec.quoted_curve import CurveFile, QuotedCurve
from bsde_cli.support.checked import Checked
from bsde_cli.support.errors import InputError
from bsde_cli.units.numbers import rate_unit, volatility_unit

_MEASURES = dict.fromkeys(("volatility", "volatility_low", "volatility_high"), volatility_unit)
_MEASURES |= {"drift": rate_unit, "dividend": rate_unit}


def _curve_in(waiting: CurveFile, key: str, today: date | None) -> QuotedCurve:
    given = dict(waiting.given) if isinstance(waiting.given, Mapping) else {"file": waiting.given}
    own = {name: given.pop(name) for name in ("compounding", "spread") if name in given}
    kind = next((each for each in KINDS if each in given), None)
    if kind and "file" in given:
        raise InputError(f"{key}: has both file and {kind}; give the file as one of them")
    file = given.pop(kind) if kind else {}
    options = given | (dict(file) if isinstance(file, Mapping) else {"file": file})
    fields = read_curve(source := Source(key, waiting.given, options), own | {"kind": kind}, today)
    try:
        return QuotedCurve(**fields | own, file_notes=source.file_notes())
    except InputError as error:
        raise InputError(f"{key}: {options['file']}: {error}") from None


def with_curves_read(value: Any, today: date | None, key: str = "") -> Any:
    """A part, or a field of one, with the files of its curves read."""
    if isinstance(value, CurveFile):
        return _curve_in(value, key, today)
    if isinstance(value, QuotedCurve) and value.as_of not in (None, today):
        raise InputError(
            f"{key}: is the curve of {value.as_of}, from a history. Give its file again."
        )
    if isinstance(value, Checked) and value.section:
        fields = {name: with_curves_read(e, today, f"{value.section}.{name}") for name, e in value}
        changes = {name: new for name, new in fields.items() if new is not getattr(value, name)}
        return value.model_copy(update=changes) if changes else value
    if type(value) is tuple and any(isinstance(each, QuotedCurve) for each in value):
        items = tuple(with_curves_read(each, today, f"{key}.{i}") for i, each in enumerate(value))
        return value if all(map(is_, items, value, strict=True)) else items
    return value


def table_columns(kind: type[Named], source: Source, names: Sequence[str]) -> dict[str, Any]:
    """Where prices need not be positive, a drift and a volatility are in their own units."""
    fields = {key: _MEASURES.get(key) if kind.positive else None for key in kind.per_asset_fields}
    return read_assets(source, fields, names)


def _from_the_table(kind: type[Named], fields: dict[str, Any]) -> tuple[dict[str, Any], FileNotes]:
    """A field that is given goes before the table's column."""
    source, names = Source("dynamics.table", fields["table"]), fields.get("names")
    columns = table_columns(kind, source, names or ())
    if (labels := columns.pop("name", None)) and not names:
        if len(labels) > MAX_ASSETS:
            limit = f"the limit for a job is {MAX_ASSETS:,}; pick some with dynamics.names"
            raise source.refusal(f"has {len(labels):,} assets, and {limit}")
        with naming_the_file(source):
            names = as_names(labels)
    stated = [key for key in columns if fields.get(key) is not None]
    ignored = [
        f"dynamics.table: ignored the column for {e}, since dynamics.{e} is set." for e in stated
    ]
    notes = source.file_notes()
    notes = notes.model_copy(update={"cautions": (*notes.cautions, *ignored)})
    taken = {key: column for key, column in columns.items() if key not in stated}
    return taken | {"names": names, "table": None}, notes


def with_files_read(dynamics: Dynamics) -> Dynamics:
    """The table and the volatilities come first, since they may name the assets."""
    given = {name: getattr(dynamics, name) for name in dynamics.model_fields_set}
    fields, notes = dict(given), dynamics.file_notes

    def add(found: dict[str, Any], *more: FileNotes) -> None:
        nonlocal notes
        fields.update(found)
        notes = notes.renewed(*more)

    def is_unread(key: str) -> bool:
        return key in dynamics.file_fields and names_files(fields.get(key))

    if isinstance(dynamics, Named) and dynamics.table:
        add(*_from_the_table(type(dynamics), fields))
    for key in filter(is_unread, ("quotes", "surface")):
        found, has_levels, each_file = read_by_asset(fields, key)
        notes = notes.with_levels(f"dynamics.{key}", has_levels)
        add(found, *each_file)
    if is_unread("payouts"):
        source = Source("dynamics.payouts", fields["payouts"])
        rows = read_dividends(source, fields.get("names") or ())
        with naming_the_file(source):
            add({"payouts": [Payout(**each) for each in rows]}, source.file_notes())
    if is_unread("volatility"):
        source = Source("dynamics.volatility", fields["volatility"])
        add({"volatility": read_loadings(source)}, source.file_notes())
    for key in dynamics.correlation_fields:
        add(*with_valid_correlation(fields, key))
    if all(value is given.get(key) for key, value in fields.items()):
        return dynamics
    fields["file_notes"] = notes
    return type(dynamics)(**fields)


def with_trades_read(book: Book, assets: Sequence[str]) -> Book:
    """The market's `assets` help to read the file."""
    if not names_a_file(book.trades):
        return book
    trades = read_trades(source := Source("payoff.trades", book.trades), keys_by_type(), assets)
    return book.model_copy(update={"trades": trades, "file_notes": source.file_notes()})
