"""Jobs that earlier releases saved, restated in today's keys with their meaning unchanged."""

from typing import Any

import numpy as np

from bsde_cli.job.counterparty import Credit
from bsde_cli.solver.recipes.legacy import TunedAsReleased
from bsde_cli.spec.dynamics.base import Dynamics
from bsde_cli.spec.dynamics.local_volatility import LocalVolatility
from bsde_cli.spec.payoffs.book import Book
from bsde_cli.spec.payoffs.note import Note, basket_weight
from bsde_cli.spec.payoffs.payoff import Payoff
from bsde_cli.storage import fields
from bsde_cli.storage.files import FORMAT_VERSION
from bsde_cli.units.numbers import as_fraction, as_numbers, percentage, rate_unit, shown

Spec = dict[str, Any]

VERSION_KEY = "format_version"
# True where the valuation date cannot move, because the job's dates were saved as years.
YEARS_KEY = "dates_in_years"
# True where holidays, schedules and accruals follow the rules of 0.3.0. See `DateOf030`.
OLD_DATES_KEY = "date_rules_of_0_3_0"


def migrated(saved: Spec) -> Spec:
    """Jobs state their format from 3 on. Before that, only format 2 names an optimizer."""
    training, evaluation = saved.get("training"), saved.get("evaluation")
    if not (isinstance(training, dict) and isinstance(evaluation, dict)):
        return saved
    if saved.get(VERSION_KEY, 3) == 3:
        kinds = {"payoff": None, "dynamics": None, "generator": None, "credit": Credit}
        saved = saved | {
            key: _with_units(saved[key], e) for key, e in kinds.items() if key in saved
        }
    if VERSION_KEY not in saved:
        changes = _from_format_2(saved) if "optimizer" in training else _from_format_1(saved)
    elif saved[VERSION_KEY] == 3:
        has_rules = saved.get("calendar") or saved.get("day_count") == "30_360"
        changes = _quotes_of_format_3(saved) | ({OLD_DATES_KEY: True} if has_rules else {})
    else:
        return saved
    return saved | changes | {VERSION_KEY: FORMAT_VERSION}


def _with_units(section: Any, kind: Any = None) -> Any:
    """Up to format 3, any rate below 1 and any volatility below 3 was saved as a bare fraction."""
    if isinstance(section, list):
        return [_with_units(each) if isinstance(each, dict) else each for each in section]
    if not isinstance(section, dict):
        return section
    kind = fields.class_of(section, "") if "_target_" in section else kind
    known = getattr(kind, "model_fields", {})

    def is_a_rate(key: str) -> bool:
        is_lognormal = key == "volatility" and getattr(kind, "positive", False)
        is_fixed = key in ("strike", "last_fixing", "forwards") and "period" in known
        return (
            is_lognormal
            or is_fixed
            or "QuotedCurve" in str(getattr(known.get(key), "annotation", ""))
        )

    return {key: _as_percent(e) if is_a_rate(key) else _with_units(e) for key, e in section.items()}


def _as_percent(rate: Any) -> Any:
    """A number, a curve, pairs of a time and a number, or a list of any of those."""
    if isinstance(rate, dict):
        keys = ("zero_rates", "forward_rates", "spread")
        return {key: _as_percent(each) if key in keys else each for key, each in rate.items()}
    if isinstance(rate, list):
        are_pairs = all(isinstance(e, list) and not isinstance(e[0], list) for e in rate)
        return [[e[0], _as_percent(e[1])] if are_pairs else _as_percent(e) for e in rate]
    return (
        shown(percentage(rate))
        if isinstance(rate, float) and rate_unit([rate]) != "fraction"
        else rate
    )


def _from_format_1(saved: Spec) -> Spec:
    """It knew one recipe, and extrapolated at high precision alone."""
    return {
        "training": saved["training"] | {"recipe": "paper"},
        "evaluation": saved["evaluation"] | {"extrapolate": saved.get("precision") == "high"},
    }


def _from_format_2(saved: Spec) -> Spec:
    changes: Spec = {YEARS_KEY: True} if saved.get("valuation_date") else {}
    if saved["training"].get("recipe") == "tuned":
        changes["training"] = saved["training"] | {"recipe": TunedAsReleased.name}
    dynamics = fields.read(saved.get("dynamics"), Dynamics, "dynamics")  # type: ignore[type-abstract]
    if isinstance(dynamics, LocalVolatility) and dynamics.market_dates():
        # Its networks were learned on a grid that passed over the surface's times.
        changes["dynamics"] = saved["dynamics"] | {"step_ends": []}
    if Note in getattr(fields.class_of(saved.get("payoff"), "payoff"), "__mro__", ()):
        changes["payoff"] = _note_of_format_2(saved["payoff"], dynamics.assets)
    return changes


def _note_of_format_2(note: Spec, assets: int) -> Spec:
    """Its weights were not scaled to start the basket at par. Other initial levels undo that."""
    levels = np.broadcast_to(note["initial_levels"], assets)
    weights = np.broadcast_to(as_numbers(note["weights"] or 1.0, as_fraction), assets)
    if note["underlying"] == "geometric_mean" and note["weights"]:
        return note | {"weights": None, "initial_levels": (levels / weights).tolist()}
    whole = basket_weight(note["underlying"], weights)
    return note if whole == 1 else note | {"initial_levels": (levels / whole).tolist()}


def _quotes_of_format_3(saved: Spec) -> Spec:
    """Its quotes did not say how they move with the spot. Black and Scholes's model took one
    volatility from them for all of a contract's dates, so that volatility counts as given."""
    dynamics = saved.get("dynamics")
    if not (isinstance(dynamics, dict) and (fit := dynamics.get("quotes_fit"))):
        return {}

    def marked(quotes: Spec, spot: Any) -> Spec:
        return quotes | {"follows": "unknown" if np.all(quotes["spot"] == spot) else None}

    quotes, spots = dynamics["quotes"], np.array(dynamics["spot"])
    if isinstance(quotes, list):
        quotes = list(map(marked, quotes, np.broadcast_to(spots, len(quotes)), strict=True))
    else:
        quotes = marked(quotes, spots)
    payoff = fields.read(saved.get("payoff"), Payoff, "payoff")  # type: ignore[type-abstract]
    if isinstance(payoff, Book | Note) or payoff.all_clauses():
        fit = fit | {"fields": {k: e for k, e in fit["fields"].items() if k != "volatility"}}
    return {"dynamics": dynamics | {"quotes": quotes, "quotes_fit": fit}}
