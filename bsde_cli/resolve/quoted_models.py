"""Fill in the parameters of a model that were left to its quotes, and say how well it fits."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bsde_cli.fbsde.contracts.contract import Contract
from bsde_cli.fbsde.curve import Curve
from bsde_cli.fbsde.drivers.accounts import Accounts
from bsde_cli.resolve.fitting import FitModel, Fitting, Task, digest
from bsde_cli.spec.dynamics.asset_rates import for_each_asset
from bsde_cli.spec.dynamics.black_scholes import BlackScholes
from bsde_cli.spec.dynamics.heston import Heston
from bsde_cli.spec.dynamics.local_volatility import LocalVolatility
from bsde_cli.spec.dynamics.quoted import Quoted
from bsde_cli.spec.dynamics.quotes_fit import Parameters, QuotesFit
from bsde_cli.spec.dynamics.volatility_surface import VolatilitySurface
from bsde_cli.spec.notices import Notice
from bsde_cli.spec.rates import curve_of
from bsde_cli.support.errors import InputError
from bsde_cli.support.subclasses import overridden
from bsde_cli.support.tensors import Array

if TYPE_CHECKING:  # SciPy is slow to import, and only a fit needs it.
    from bsde_cli.resolve.calibration.options import Options

_KEY = "dynamics.quotes"
_FAR_FROM_THE_QUOTES = 1.25  # as a ratio of spots. A ladder of scenarios stays within it.


def _lognormal(options: Options, held: Parameters, maturity: float) -> tuple[Parameters, Array]:
    from bsde_cli.resolve.calibration import at_the_money as model

    volatility = held.get("volatility") or model.volatility_at_the_money(options, maturity)
    return {"volatility": volatility}, model.lognormal_volatilities(options, volatility)


def _heston(options: Options, held: Parameters, maturity: float) -> tuple[Parameters, Array]:
    from bsde_cli.resolve.calibration.heston_fit import fit_heston

    return fit_heston(options, held)


def _local(options: Options, held: Parameters, maturity: float) -> tuple[Parameters, Array]:
    from bsde_cli.resolve.calibration.local_fit import fit_surface, surface_volatilities

    if (surface := held.get("surface")) is None:
        times, spots, sigma = (each.tolist() for each in fit_surface(options))
        surface = VolatilitySurface(times=times, spots=spots, volatilities=sigma)
    return {"surface": surface}, surface_volatilities(options, *surface.nodes())


_FITS: dict[type, FitModel] = {BlackScholes: _lognormal, Heston: _heston, LocalVolatility: _local}


def fitted(model: Quoted, accounts: Accounts | None, maturity: float, has_dates: bool) -> Quoted:
    """A contract that `has_dates` depends on the prices before its maturity too."""
    model = _with_spots_followed(_with_spots_followed(model, "surface"), "quotes")
    if not model.quotes:
        return model
    if accounts is None:
        raise InputError(
            f"{_KEY} needs generator=differential_rates, funding or linear, whose rate gives the "
            "forwards"
        )
    if overridden(model, "diffusion_at"):
        raise InputError(
            f"{_KEY}: {type(model).__name__} overrides diffusion_at, which the fit cannot follow"
        )
    model = _with_parameters(model, accounts, maturity)
    if isinstance(model, BlackScholes):
        return _with_term_structure(model, accounts.lending, maturity, has_dates)
    return model


def _with_spots_followed(model: Quoted, field: str) -> Quoted:
    """Figures that were read against the spot move with it, as if they were read again."""
    given = for_each_asset(
        getattr(model, field, None) if field in model.file_fields else None, model.assets
    )
    pairs = zip(given, model.each("spot").tolist(), strict=True)
    moved = tuple(each and each.at_the_spot(spot) for each, spot in pairs)
    if all(new is old for new, old in zip(moved, given, strict=True)):
        return model
    return model.model_copy(update={field: moved if model.assets > 1 else moved[0]})


def free_fields(model: Quoted) -> list[str]:
    """Those that are not set, or still hold what an earlier fit gave them."""
    earlier = model.quotes_fit.fields if model.quotes_fit else {}
    values = {name: getattr(model, name) for name in (*model.fitted_fields, "dividend")}
    return [n for n, value in values.items() if value is None or earlier.get(n) == digest(value)]


def task_of(
    model: Quoted, asset: int, free: Sequence[str], lending: Curve, maturity: float
) -> Task:
    def own(value: Any) -> Any:
        return value[asset] if isinstance(value, tuple) else value

    rows = [(e.time, own(e.cash), own(e.fraction)) for e in model.payouts if e.time > 0]
    payouts = np.reshape([row for row in rows if any(row[1:])], (-1, 3)).astype(float)
    is_implied = "dividend" in free and not len(payouts)
    foreign = own(model.foreign_rate) if model.quanto_assets else None
    return Task(
        quotes=own(model.quotes),
        rate=lending if foreign is None else curve_of(foreign),
        dividend=None
        if is_implied
        else curve_of(0.0 if "dividend" in free else own(model.dividend)),
        payouts=payouts,
        held={n: own(getattr(model, n)) for n in model.fitted_fields if n not in free},
        maturity=None if model.follows_the_skew else maturity,
    )


def _lead(model: Quoted, asset: int) -> str:
    """What a note on one asset's quotes begins with."""
    is_named = model.assets > 1 or model.asset_names()
    return f"{_KEY}, {model.asset_labels()[asset]}" if is_named else _KEY


def _with_parameters(model: Quoted, accounts: Accounts, maturity: float) -> Quoted:
    free, earlier = free_fields(model), model.quotes_fit
    tasks = [task_of(model, i, free, accounts.lending, maturity) for i in range(model.assets)]
    fitting = Fitting(model.fitted_fields, tasks)
    is_whole = all(getattr(model, name) is not None for name in free)
    if is_whole and earlier and earlier.inputs == fitting.inputs:
        return model
    remarks = []
    if any(len(set(accounts.policies(t))) > 1 for t in accounts.rate_change_times()):
        remarks.append(f"{_KEY}: they are read with generator.lending_rate")
    fit_model = next(each for kind, each in _FITS.items() if isinstance(model, kind))
    leads = [_lead(model, asset) for asset in range(model.assets)]
    values, record = fitting.run(fit_model, free, leads, remarks)
    return model.model_copy(update=values | {"quotes_fit": record})


def _with_term_structure(
    model: BlackScholes, lending: Curve, maturity: float, has_dates: bool
) -> BlackScholes:
    """`volatility` gives the maturity its quoted variance, and `term_structure` each date."""
    fit = model.quotes_fit
    assert fit
    if not ((follows := has_dates and "volatility" in fit.fields) or model.term_structure):
        return model
    from bsde_cli.resolve.calibration.at_the_money import with_term_structure
    from bsde_cli.resolve.calibration.options import Options

    shapes, records = [], []
    for i, (record, sigma) in enumerate(zip(fit.assets, model.each("volatility"), strict=True)):
        times, strikes, quoted = map(np.array, (record.times, record.strikes, record.quoted))
        options = Options(
            times, strikes, quoted, task_of(model, i, (), lending, maturity).forwards()
        )
        shape, implied = with_term_structure(options, sigma, maturity, follows)
        shapes.append(shape)
        records.append(record.model_copy(update={"fitted": implied.round(8).tolist()}))
    changes = {"quotes_fit": fit.model_copy(update={"assets": records})}
    return model.model_copy(
        update=changes | {"term_structure": shapes if max(map(len, shapes)) > 1 else None}
    )


def fit_notices(model: Quoted, fit: QuotesFit, contract: Contract) -> Iterator[Notice]:
    yield from (Notice("remark", each) for each in fit.remarks)
    yield from (Notice("caution", each) for each in fit.cautions)
    if not model.follows_the_skew:
        taken = (
            ", and takes each date's volatility at the money" if "volatility" in fit.fields else ""
        )
        ignoring = f"black_scholes ignores the skew{taken}. dynamics=local_volatility follows it."
        yield Notice("caution", f"{_KEY}: {ignoring}")
    spots, quotes = model.each("spot"), for_each_asset(model.quotes, model.assets)
    prices = contract.prices_that_matter(spots)[:, : None if model.follows_the_skew else 0]
    for asset, (record, spot) in enumerate(zip(fit.assets, spots, strict=True)):
        lead, theirs = _lead(model, asset), quotes[asset].spot
        if (ratio := max(spot / theirs, theirs / spot)) > 1:
            moved = f"the model is fitted at their spot, {theirs:.8g}, and used at {spot:.8g}."
            yield Notice(
                "caution" if ratio > _FAR_FROM_THE_QUOTES else "remark", f"{lead}: {moved}"
            )
        misfit = record.misfit() if model.follows_the_skew else ()
        for each in (*misfit, *record.overreach(contract.maturity, prices[asset])):
            yield Notice("caution", f"{lead}: {each}")
