"""Option chains in the layouts of Cboe, Yahoo and Deribit, with invented prices."""

import pytest
from helpers import advice, black_scholes

from bsde_cli import BlackScholes, Call, InputError, Linear, LocalVolatility, Problem

STRIKES = range(160, 250, 10)


def market(kind, strike):
    price = black_scholes(kind, 200, strike, 186 / 365, 0.25, 0.03)
    return f"{price - 0.03:.4f},{price + 0.03:.4f}"


def fitted(quotes, model=BlackScholes):
    return Problem(
        dynamics=model(spot=200, quotes=quotes),
        payoff=Call(strike=200, maturity="2027-07-16"),
        generator=Linear(rate=0.03),
        valuation_date="2027-01-11",
    )


def cboe(root, strike):
    call, put = (f"{root}270716{side}{strike:05}000" for side in "CP")
    return (
        f"Fri Jul 16 2027,{call},0,{market('call', strike)},7,0.26,{strike}.00,"
        f"{put},0,{market('put', strike)},3,0.26\n"
    )


CBOE = (
    '\nQQX INDEX,Last: 200,Change: 0.4\n"Date: January 11, 2027 at 4:15 PM EST",Bid: 199,Ask: 201\n'
    "Expiration Date,Calls,Last Sale,Bid,Ask,Vol,IV,Strike,Puts,Last Sale,Bid,Ask,Vol,IV\n"
    + "".join(cboe(root, strike) for strike in STRIKES for root in ("QQX", "QQXW"))
)
YAHOO = (
    ",contractSymbol,lastTradeDate,strike,lastPrice,bid,ask,impliedVolatility,inTheMoney\n"
    + "".join(
        f"{i},QQX270716C{k:05}000,2027-01-08 20:59:00,{k}.0,1,{market('call', k)},0.27,False\n"
        for i, k in enumerate(STRIKES)
    )
)
DERIBIT = (
    "instrument_name,bid_price,ask_price,mark_iv,underlying_price,estimated_delivery_price\n"
    "XYZ-PERPETUAL,200,200,,,200\n"
    + "".join(f"XYZ-16JUL27-{k}-{side},0.01,0.02,25,203,200\n" for k in STRIKES for side in "CP")
)


@pytest.mark.parametrize("text", [CBOE, YAHOO, DERIBIT], ids=["Cboe", "Yahoo", "Deribit"])
def test_a_chain_is_read_as_it_is_downloaded(saved, text):
    dynamics = fitted(saved(text)).dynamics
    assert dynamics.names is None
    assert dynamics.quotes_fit.assets[0].quoted == pytest.approx([0.25] * len(STRIKES), abs=1e-4)


def test_prices_that_contradict_the_files_volatilities_are_refused(saved):
    rows = "".join(f"2027-07-16,{k},call,{250 / k**2},25\n" for k in range(210, 250, 10))
    (mended,) = advice("but it states 25.0%", fitted, saved("expiry,strike,type,mark,iv\n" + rows))
    assert fitted(mended).dynamics.volatility == pytest.approx(0.25)


def test_two_markets_for_one_option_must_overlap(saved):
    rows = "expiry,strike,type,bid,ask\n2027-07-16,200,call,15.6,15.8\n2027-07-16,200,call,"
    assert fitted(saved(rows + "15.7,15.9")).dynamics.quotes.smiles[0].calls == (15.7,)
    with pytest.raises(InputError, match="line 3: has a second figure"):
        fitted(saved(rows + "16.6,16.8"))


def test_a_spot_that_differs_by_expiry_is_refused(saved):
    text = "expiry,strike,iv,underlying_price\n6M,200,25%,203\n1Y,200,25%,207\n"
    (mended,) = advice("may be a forward", fitted, saved(text))
    assert fitted(mended).dynamics.quotes.spot == 200


@pytest.mark.parametrize(
    ("smile", "dropped"),
    [
        ([33, 31, 29, 35, 25, 24, 23, 22.5, 22], [190]),
        ([33, 31, 29, 27, 25, 24, 17, 22.5, 22], [220]),
        ([65, 55, 45, 35, 25, 28, 31, 34, 37], []),
        ([60, 40, 30, 26, 25, 24, 23, 22.5, 22], []),
    ],
)
def test_a_stale_quote_is_dropped_and_named_but_no_kink_or_wing(saved, smile, dropped):
    rows = "".join(f"2027-07-16,{k},{e}%\n" for k, e in zip(STRIKES, smile, strict=True))
    problem = fitted(saved("expiry,strike,iv\n" + rows), LocalVolatility)
    (fit,) = problem.dynamics.quotes_fit.assets
    assert sorted({*STRIKES} - {*fit.strikes}) == dropped
    if dropped:
        assert f"neighbours: the strike {dropped[0]} at 2027-07-16" in problem.noted("caution")[0]
        assert fit.errors()["largest_error"] < 0.005
