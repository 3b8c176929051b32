"""One trade of a book: a contract, how many of it we hold, and the assets that it is on."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from numbers import Integral
from typing import Any, ClassVar

from bsde_cli.fbsde.contracts.leg import Leg
from bsde_cli.spec.payoffs.averaging import Averaging
from bsde_cli.spec.payoffs.barrier import Barrier
from bsde_cli.spec.payoffs.note import Note
from bsde_cli.spec.payoffs.options import Call, ClausesOnly, Portfolio, Put, Straddle
from bsde_cli.spec.payoffs.payoff import Payoff
from bsde_cli.spec.payoffs.swaps import Cap, Floor, Swap, Swaption
from bsde_cli.support.checked import Checked, suggestion
from bsde_cli.support.errors import InputError
from bsde_cli.units.numbers import Number

KEY = "payoff.trades"


def _one_leg(kind: str, /, **terms: Any) -> Payoff:
    if "legs" in terms or "strike" not in terms:
        raise InputError(f"a {kind} needs strike, and takes no legs")
    return Portfolio(legs=[Leg(kind=kind, strike=terms.pop("strike"))], **terms)  # type: ignore[arg-type]


def _call_combo(**terms: Any) -> Payoff:
    legs = [Leg(kind="call", strike=120), Leg(kind="call", strike=150, quantity=-2)]
    terms.setdefault("legs", legs)
    return Portfolio(**terms)


_CLASSES: dict[str, type[Payoff]] = {
    "call": Call,
    "put": Put,
    "straddle": Straddle,
    "portfolio": Portfolio,
    "note": Note,
    "clauses": ClausesOnly,
    "swap": Swap,
    "swaption": Swaption,
    "cap": Cap,
    "floor": Floor,
}
_TYPES: dict[str, Callable[..., Payoff]] = {
    **_CLASSES,
    **{kind: partial(_one_leg, kind) for kind in ("forward", "digital_call", "digital_put")},
    "call_combo": _call_combo,
}
# By default a note would be struck anew on each run, and a combination has the paper's strikes.
_NEEDED_IN_A_FILE = {"note": "initial_levels", "call_combo": "legs"}


def keys_by_type() -> dict[str, list[str]]:
    """The keys of each type of trade, with those of a barrier or an average as dotted keys."""
    parts: dict[str, type[Checked]] = {"barrier": Barrier, "averaging": Averaging}

    def keys(kind: type[Payoff]) -> list[str]:
        nested = (
            f"{e}.{key}" for e in parts if e in kind.model_fields for key in parts[e].model_fields
        )
        return [*kind.model_fields, *nested]

    return {name: keys(_CLASSES.get(name, Portfolio)) for name in _TYPES}


class Trade(Checked):
    """`assets` are names, or numbers from 1 if the assets have none. None stands for all. `line` is
    that of the file which the trade came from."""

    section: ClassVar[str] = KEY
    has_own_calendar: ClassVar[bool] = True

    name: str
    quantity: Number = 1.0
    assets: tuple[str, ...] | None = None
    contract: Payoff
    line: int | None = None


def of_the_trade(refusal: str, name: object, line: int | None) -> str:
    """A contract's refusals name its keys as `payoff.strike`, which in a book is the trade's."""
    reason = refusal.replace(f"{KEY}.", "").replace("payoff.", "")
    return f"{KEY}: {f'line {line}, ' if line else ''}{str(name)[:60]}: {reason}"


@contextmanager
def naming_the_trade(name: object, line: int | None) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(of_the_trade(str(error), name, line)) from None


def _as_text(given: object, key: str) -> str:
    if isinstance(given, bool) or not isinstance(given, str | Integral) or not str(given).strip():
        raise InputError(f"{key}: must be text, in quotes if need be (got {given!r})")
    return str(given).strip()


def _assets_in(row: dict[str, Any]) -> tuple[str, ...] | None:
    given = [row.pop(key) for key in ("asset", "assets") if key in row]
    if len(given) > 1:
        raise InputError("has both asset and assets; give one")
    if not given:
        return None
    names = given[0] if isinstance(given[0], list | tuple) and given[0] else given
    return tuple(_as_text(each, "assets") for each in names)


def _contract_in(row: dict[str, Any], is_from_a_file: bool) -> Payoff:
    if "contract" in row:
        if others := sorted(row.keys() - {"contract"}):
            raise InputError(f"{others[0]} does not apply beside contract")
        if not isinstance(row["contract"], Payoff):
            raise InputError("contract: must be a Payoff, such as a Call")
        return row["contract"]
    if "type" not in row:
        raise InputError(f"type is required; choose from {', '.join(_TYPES)}")
    if (kind := str(row.pop("type"))) not in _TYPES:
        raise InputError(f"type: unknown '{kind[:30]}'; {suggestion(kind, list(_TYPES))}")
    if is_from_a_file and (key := _NEEDED_IN_A_FILE.get(kind)) and key not in row:
        raise InputError(f"a {kind} in a file needs its {key}")
    return _TYPES[kind](**row)


def as_trade(given: object, number: int) -> Trade:
    """From a mapping of its keys. A trade without a name is called by its `number`."""
    if isinstance(given, Trade):
        return given
    if not isinstance(given, Mapping):
        raise InputError(f"{KEY}: item {number} must be a mapping of name, type and its other keys")
    row = {str(key): value for key, value in given.items() if value is not None}
    name, line = row.pop("name", f"trade {number}"), row.pop("line", None)
    with naming_the_trade(name, line):
        own = {"quantity": row.pop("quantity", 1.0), "assets": _assets_in(row), "line": line}
        return Trade(
            name=_as_text(name, "name"), contract=_contract_in(row, line is not None), **own
        )
