"""Problems drawn at random from all that has a reference, as overrides for `bsde-run`."""

from functools import partial

import numpy as np

Overrides = list[str]


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.3g}")


def _listed(values: np.ndarray) -> str:
    return "[" + ",".join(f"{each:.4g}" for each in values) + "]"


def _financed(rng: np.random.Generator, assets: int, kinds: list[str], held: bool) -> tuple:
    """Legs in a market of their own: the overrides, the maturity, and a way to draw levels. If
    `held`, all legs are long."""
    spot, maturity = _log_uniform(rng, 1, 5000), _log_uniform(rng, 0.05, 3)
    volatility, lending, spread = rng.uniform([0.08, -0.01, 0.005], [0.5, 0.05, 0.06])

    def level(low: float, high: float) -> str:
        return f"{spot * np.exp(volatility * maturity**0.5 * rng.uniform(low, high)):.4g}"

    def leg(kind: str) -> str:
        size = (10 if kind.startswith("digital") else 100 / spot) * rng.uniform(0.5, 2)
        size *= 1 if held else rng.choice([-1, 1])
        return f"{{kind:{kind},strike:{level(-1, 1)},quantity:{size:.3g}}}"

    overrides = ["payoff=portfolio", f"payoff.legs=[{','.join(map(leg, kinds))}]"]
    overrides += [f"payoff.maturity={maturity}", f"dynamics.dividend={rng.uniform(0, 0.05):.3f}"]
    if rng.random() < 0.8:
        overrides += [f"generator.lending_rate={lending:.3f}"]
        overrides += [f"generator.borrowing_rate={lending + spread:.3f}"]
    else:
        overrides += ["generator=linear", f"generator.rate={lending + spread:.3f}"]
    if rng.random() < 0.3:
        overrides += [f"dynamics.drift={rng.uniform(-0.05, 0.15):.3f}"]
    if assets > 1:
        apart = rng.uniform(-0.3, 0.3, (2, assets))
        spots, volatilities = np.exp(apart - apart.mean(1, keepdims=True)) * [[spot], [volatility]]
        overrides += [f"dynamics.spot={_listed(spots)}", "payoff.underlying=geometric_mean"]
        overrides += [f"dynamics.volatility={_listed(volatilities)}"]
        overrides += [f"dynamics.correlation={rng.uniform(0.2, 0.8):.2f}"]
    else:
        overrides += [f"dynamics.spot={spot}", f"dynamics.volatility={volatility:.3f}"]
        if rng.random() < 0.2:
            overrides += ["dynamics=cev", f"dynamics.elasticity={rng.uniform(0.3, 0.9):.2f}"]
    return overrides, maturity, level


def _any_legs(rng: np.random.Generator) -> list[str]:
    kinds = ["call", "put", "digital_call", "digital_put"]
    return list(rng.choice(kinds, rng.integers(1, 4), p=[0.4, 0.4, 0.1, 0.1]))


def _european(rng: np.random.Generator) -> Overrides:
    method = rng.choice(["backward_exact", "backward_learned_y0", "forward"], p=[0.7, 0.15, 0.15])
    return [*_financed(rng, 1, _any_legs(rng), held=False)[0], f"method={method}"]


def _basket(rng: np.random.Generator) -> Overrides:
    return _financed(rng, round(_log_uniform(rng, 2, 20)), _any_legs(rng), held=False)[0]


def _with(overrides: Overrides, more: Overrides, without: tuple[str, ...] = ()) -> Overrides:
    """Less those that begin like one of `without`, or that `more` sets again."""
    gone = (*without, *(each.partition("=")[0] + "=" for each in more))
    return [each for each in overrides if not each.startswith(gone)] + more


def _value(overrides: Overrides, key: str) -> float:
    return next(float(each.partition("=")[2]) for each in overrides if each.startswith(f"{key}="))


_ELASTIC = ("dynamics=cev", "dynamics.elasticity")


def _one_rate(rng: np.random.Generator, overrides: Overrides) -> Overrides:
    rate = ["generator=linear", f"generator.rate={rng.uniform(-0.01, 0.08):.3f}"]
    return _with(overrides, rate, ("generator", *_ELASTIC))


def _barrier(rng: np.random.Generator, assets: int = 1) -> Overrides:
    overrides, _, level = _financed(rng, assets, [rng.choice(["call", "put"])], held=True)
    way, end = rng.choice(["up", "down"]), rng.choice(["in", "out"])
    where = level(0.6, 1.8) if way == "up" else level(-1.8, -0.6)
    dates = "continuous" if rng.random() < 0.6 else rng.integers(2, 13)
    return [
        *overrides,
        f"payoff.barrier={{kind:{way}_and_{end},level:{where},dates:{dates},rebate:1}}",
    ]


def _basket_barrier(rng: np.random.Generator) -> Overrides:
    return _barrier(rng, int(rng.integers(2, 7)))


def _worst_of_barrier(rng: np.random.Generator) -> Overrides:
    """On independent assets, for which the price is an integral."""
    overrides, _, level = _financed(rng, 1, ["call"], held=True)
    sizes = [[_value(overrides, f"dynamics.{name}")] for name in ("spot", "volatility")]
    spots, volatilities = np.exp(rng.uniform([[0], [-0.3]], 0.1, (2, rng.integers(2, 5)))) * sizes
    terms = ["payoff=call", f"payoff.strike={level(-1.5, -0.3)}", "payoff.underlying=min"]
    terms += [f"payoff.barrier={{kind:down_and_out,level:{level(-1.8, -0.6)}}}"]
    terms += [f"dynamics.spot={_listed(spots)}", f"dynamics.volatility={_listed(volatilities)}"]
    return _with(_one_rate(rng, overrides), terms, ("payoff.legs",))


def _note(rng: np.random.Generator) -> Overrides:
    overrides, maturity, _ = _financed(rng, 1, ["put"], held=True)
    dates, width = rng.integers(2, 9), _value(overrides, "dynamics.volatility") * maturity**0.5
    coupon, knock_in = np.exp(-width * rng.uniform([0.3, 0.8], [1, 1.5]))
    terms = ["payoff=note", f"payoff.dates={dates}", f"payoff.coupon={0.3 * width / dates:.4f}"]
    terms += [f"payoff.coupon_level={coupon:.3f}", f"payoff.knock_in_level={knock_in:.3f}"]
    terms += [f"payoff.memory={rng.random() < 0.5}"]
    terms += ["payoff.autocall_level=1" if rng.random() < 0.7 else "payoff.issuer_call=true"]
    return _with(overrides, terms, ("payoff.legs",))


def _with_payouts(rng: np.random.Generator, overrides: Overrides) -> Overrides:
    first, second = _value(overrides, "payoff.maturity") * rng.uniform([0.1, 0.5], [0.45, 0.95])
    cash = _value(overrides, "dynamics.spot") * rng.uniform(0.005, 0.04)
    payouts = f"{{time:{first:.4f},cash:{cash:.3g}}},{{time:{second:.4f},fraction:0.02}}"
    return [*overrides, f"dynamics.payouts=[{payouts}]"]


def _dividends(rng: np.random.Generator) -> Overrides:
    return _with_payouts(rng, _financed(rng, 1, _any_legs(rng), held=False)[0])


def _average(rng: np.random.Generator) -> Overrides:
    overrides = _one_rate(rng, _financed(rng, 1, _any_legs(rng), held=False)[0])
    return [*overrides, f"payoff.averaging={{kind:geometric,dates:{rng.integers(2, 25)}}}"]


def _spread(rng: np.random.Generator) -> Overrides:
    overrides = _one_rate(rng, _financed(rng, 2, ["call"], held=True)[0])
    return _with(overrides, ["payoff.underlying=sum", "payoff.weights=[2,-1]"])


def _average_or_spread(rng: np.random.Generator) -> Overrides:
    return (_average if rng.random() < 0.5 else _spread)(rng)


def _under_heston(rng: np.random.Generator, overrides: Overrides) -> Overrides:
    overrides = _one_rate(rng, overrides)
    variance = _value(overrides, "dynamics.volatility") ** 2
    fields = {
        "variance": variance,
        "mean_variance": variance * rng.uniform(0.5, 2),
        "reversion": rng.uniform(0.5, 4),
        "vol_of_vol": rng.uniform(0.2, 1),
        "variance_correlation": rng.uniform(-0.9, 0.2),
    }
    market = ["dynamics=heston", *(f"dynamics.{key}={each:.4g}" for key, each in fields.items())]
    return _with(overrides, market, ("dynamics.volatility",))


def _heston(rng: np.random.Generator) -> Overrides:
    kinds = list(rng.choice(["call", "put"], rng.integers(1, 4)))
    return _under_heston(rng, _financed(rng, 1, kinds, held=False)[0])


def _heston_digital(rng: np.random.Generator) -> Overrides:
    kind = rng.choice(["digital_call", "digital_put"])
    return _under_heston(rng, _financed(rng, 1, [kind], held=True)[0])


def _heston_barrier(rng: np.random.Generator) -> Overrides:
    return _under_heston(rng, _barrier(rng))


def _heston_exercise(rng: np.random.Generator) -> Overrides:
    return _under_heston(rng, _bermudan(rng))


def _any_contract(rng: np.random.Generator) -> Overrides:
    """On one lognormal asset."""
    family = [_european, _european, _barrier, _note, _bermudan][rng.integers(5)]
    return _with(family(rng), [], ("method", *_ELASTIC))


def _bermudan(rng: np.random.Generator) -> Overrides:
    return [*_financed(rng, 1, ["put"], held=True)[0], f"payoff.exercise={rng.integers(2, 13)}"]


def _local_volatility(rng: np.random.Generator) -> Overrides:
    """Half of the surfaces have a short event, such as an earnings day."""
    overrides = _any_contract(rng)
    spots = _value(overrides, "dynamics.spot") * np.array([0.6, 1, 1.4])
    smile = _value(overrides, "dynamics.volatility") * rng.uniform([1.1, 1, 0.7], [1.6, 1, 1.1])
    times, factors = np.array([0, 1.0]), [1, rng.uniform(0.7, 1.3)]
    if rng.random() < 0.5:
        event = rng.uniform(0.1, 0.9) + np.array([-0.004, 0, 0.004])
        times = _value(overrides, "payoff.maturity") * np.array([0, *event, 1])
        factors = [1, 1, rng.uniform(2, 3.5), 1, factors[1]]
    rows = ",".join(_listed(smile * factor) for factor in factors)
    surface = f"{{times:{_listed(times)},spots:{_listed(spots)},volatilities:[{rows}]}}"
    market = ["dynamics=local_volatility", f"dynamics.surface={surface}"]
    return _with(overrides, market, ("dynamics.volatility",))


def _local_volatility_dividends(rng: np.random.Generator) -> Overrides:
    return _with_payouts(rng, _local_volatility(rng))


def _funding(rng: np.random.Generator) -> Overrides:
    lending = rng.uniform(0, 0.05)
    rates = lending + rng.uniform([0, 0.005, -0.01, 0, -0.02], [0, 0.05, 0, 0.01, -0.001])
    names = ["lending", "borrowing", "collateral", "repo", "short"][: 4 + rng.integers(2)]
    desk = [f"generator.{name}_rate={rate:.4f}" for name, rate in zip(names, rates, strict=False)]
    desk += [f"generator.{name}_share={rng.uniform(0, 1):.2f}" for name in ("collateral", "repo")]
    return _with(_any_contract(rng), ["generator=funding", *desk], ("generator",))


def _exercise(rng: np.random.Generator) -> Overrides:
    assets = 1 if rng.random() < 0.75 else int(rng.integers(2, 8))
    kinds = list(rng.choice(["put", "call"], rng.integers(1, 3), p=[0.65, 0.35]))
    style = "american" if rng.random() < 0.4 else rng.integers(2, 13)
    return [*_financed(rng, assets, kinds, held=True)[0], f"payoff.exercise={style}"]


def _equation(rng: np.random.Generator) -> Overrides:
    name = rng.choice(
        ["hjb_d100", "burgers_d50", "quadratic_gradient_d100", "reaction_diffusion_d100"]
    )
    dim = round(_log_uniform(rng, 2, 20))
    overrides = [f"experiment={name}", f"dynamics.dim={dim}"]
    overrides += [f"payoff.maturity={rng.uniform(0.2, 1):.2f}"]
    overrides += [f"dynamics.spot={_listed(rng.uniform(-0.7, 0.7, dim))}"]
    if name == "hjb_d100":
        overrides += [f"generator.strength={_log_uniform(rng, 0.3, 5)}"]
        overrides += [f"dynamics.volatility={rng.uniform(0.5, 1.5):.2f}"]
    return overrides + ([f"dynamics.volatility={dim}"] if name == "burgers_d50" else [])


def _rate_contract(rng: np.random.Generator, kinds: list[str], period: float) -> tuple:
    """The overrides and the kind. The curve has two forward rates, which may be negative."""
    near, far = rng.uniform(-0.01, 0.06) + np.array([0, rng.uniform(-0.005, 0.02)])
    start, end = period * np.cumsum(rng.integers([1, 2], [4, 9]))
    kind, overrides = rng.choice(kinds), [f"payoff.period={period}", f"payoff.maturity={end}"]
    overrides += [f"payoff.start={start}", f"payoff.strike={far + rng.uniform(-0.01, 0.01):.4f}"]
    overrides += [f"dynamics.curve=[[0,{near:.4f}],[{rng.uniform(start, end):.2f},{far:.4f}]]"]
    if kind.startswith("swap"):
        overrides += [f"payoff.pays={rng.choice(['fixed', 'floating'])}"]
    return [f"payoff={kind}", *overrides], kind


def _hull_white(rng: np.random.Generator) -> Overrides:
    kinds = ["swap", "cap", "floor", "swaption", "swaption", "swaption"]
    overrides, kind = _rate_contract(rng, kinds, rng.choice([0.5, 1]))
    overrides += ["dynamics=hull_white", f"dynamics.reversion={rng.uniform(0, 0.3):.3f}"]
    overrides += [f"dynamics.volatility={rng.uniform(0.004, 0.02):.4f}"]
    if kind == "swaption" and rng.random() < 0.7:
        overrides += ["payoff.exercise=bermudan"]
    if rng.random() < 0.5:
        overrides += [f"generator.borrowing_spread={rng.uniform(0.002, 0.02):.4f}"]
    return overrides


def _libor_market(rng: np.random.Generator) -> Overrides:
    period = rng.choice([0.25, 0.5])
    overrides, _ = _rate_contract(rng, ["swap", "cap", "floor"], period)
    rows = ",".join(map(_listed, rng.uniform([0.08, -0.1], [0.25, 0.1], (2, 2))))
    overrides += ["dynamics=libor_market", f"dynamics.period={period}"]
    overrides += [f"dynamics.volatility={{times:[0,6],loadings:[{rows}]}}"]
    return [*overrides, f"dynamics.displacement={rng.uniform(0.03, 0.06):.3f}"]


def _quanto(rng: np.random.Generator) -> Overrides:
    rate, volatility, correlation = rng.uniform([-0.01, 0.05, -0.8], [0.07, 0.25, 0.8])
    terms = [f"dynamics.foreign_rate={rate:.3f}", f"dynamics.fx_volatility={volatility:.3f}"]
    return [*_any_contract(rng), *terms, f"dynamics.fx_correlation={correlation:.2f}"]


def _late_payments(rng: np.random.Generator) -> Overrides:
    return [*_note(rng), f"payoff.payment_lag={rng.integers(2, 90)}D"]


def _fitted(rng: np.random.Generator) -> Overrides:
    """To three skewed smiles around the maturity, whose level rises or falls with the expiry."""
    model = rng.choice(["local_volatility", "heston", "black_scholes"], p=[0.5, 0.25, 0.25])
    overrides = _any_contract(rng)
    if model == "heston":
        overrides = _one_rate(rng, _financed(rng, 1, _any_legs(rng), held=False)[0])
    keys = "dynamics.spot", "dynamics.volatility", "payoff.maturity"
    spot, volatility, maturity = (_value(overrides, key) for key in keys)
    skew, curvature, power = rng.uniform([0.02, 0, -0.15], [0.12, 0.02, 0.15])
    z, smiles = np.linspace(-2, 2, 7), []
    for share in (0.3, 0.7, 1.2):
        level, time = volatility * share**power, share * maturity
        strikes = _listed(spot * np.exp(level * time**0.5 * z))
        quoted = _listed(level * (1 - skew * z + curvature * z**2))
        smiles.append(f"{{time:{time:.4f},strikes:{strikes},volatilities:{quoted}}}")
    market = [f"dynamics={model}", f"dynamics.quotes={{spot:{spot},smiles:[{','.join(smiles)}]}}"]
    return _with(overrides, market, ("dynamics.volatility",))


def _in_a_band(rng: np.random.Generator, overrides: Overrides) -> Overrides:
    """Each high end is 1.2 to 3 times its low end."""
    given = next(each for each in overrides if each.startswith("dynamics.volatility="))
    middle = np.array(given.partition("=")[2].strip("[]").split(","), float)
    root = np.sqrt(rng.uniform(1.2, 3, len(middle)))
    band = ["dynamics=uncertain_volatility", f"dynamics.volatility_low={_listed(middle / root)}"]
    band += [f"dynamics.volatility_high={_listed(middle * root)}"]
    return _with(overrides, band, ("dynamics.volatility=", "method", *_ELASTIC))


def _mixed_legs(rng: np.random.Generator, assets: int) -> Overrides:
    return _financed(rng, assets, [*_any_legs(rng), "call", "put"], held=False)[0]


def _band(rng: np.random.Generator) -> Overrides:
    overrides = [_barrier, _note, _dividends, partial(_mixed_legs, assets=1)][rng.integers(4)](rng)
    return _in_a_band(rng, _with(overrides, [], ("payoff.issuer_call",)))


def _band_basket(rng: np.random.Generator) -> Overrides:
    overrides = _in_a_band(rng, _mixed_legs(rng, round(_log_uniform(rng, 2, 20))))
    if rng.random() < 0.5:
        return overrides
    ends = _value(overrides, "dynamics.correlation") + np.array([-0.15, 0.15])
    band = [
        f"dynamics.correlation_{end}={e:.2f}" for end, e in zip(("low", "high"), ends, strict=True)
    ]
    return _with(overrides, band, ("dynamics.correlation=",))


def _coupled(rng: np.random.Generator) -> Overrides:
    """Bender and Zhang's equation, or its dynamics under another generator in one dimension."""
    dim = 1 if rng.random() < 0.5 else round(_log_uniform(rng, 2, 30))
    overrides = ["dynamics=bender_zhang", f"payoff.maturity={rng.uniform(0.3, 2):.2f}"]
    overrides += [f"dynamics.spot={_listed(rng.uniform(0.5, 2, dim))}"]
    if dim == 1:
        overrides += [
            f"{part}={rng.choice(['allen_cahn', 'burgers'])}" for part in ("payoff", "generator")
        ]
        return [*overrides, f"dynamics.volatility={rng.uniform(0.5, 3):.2f}"]
    overrides += ["payoff=bender_zhang", "generator=bender_zhang"]
    overrides += [f"dynamics.volatility={rng.uniform(3, 20) / dim:.3f}"]
    return [*overrides, f"generator.rate={rng.uniform(0, 0.2):.3f}"]


_FAMILIES = [
    *(_european, _basket, _exercise, _equation, _barrier, _note, _dividends, _average_or_spread),
    *(_funding, _basket_barrier, _worst_of_barrier, _local_volatility, _local_volatility_dividends),
    *(_heston, _heston_digital, _heston_barrier, _heston_exercise),
    *(_hull_white, _libor_market, _quanto, _late_payments, _fitted),
    *(_band, _band_basket, _coupled),
]
FAMILIES = {family.__name__.strip("_"): family for family in _FAMILIES}


def drawn_problem(seed: int, family: str, number: int) -> Overrides:
    """With one side to price, and a seed of its own for the solver."""
    rng = np.random.default_rng([seed, number, *family.encode()])
    side = "upper" if family in ("equation", "coupled") else rng.choice(["upper", "lower"])
    return [*FAMILIES[family](rng), f"side={side}", f"seed={rng.integers(2**31)}"]
