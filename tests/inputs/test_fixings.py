from datetime import date, timedelta

import pandas as pd
import pytest
from helpers import advice
from hypothesis import given
from hypothesis import strategies as st

from bsde_cli import InputError
from bsde_cli.inputs.fixings import as_fixings

NAMES = ["Oak", "Fir"]
BOTH = {date(2027, 3, 4): (41.5, 3900.0), date(2027, 3, 15): (42.25, 4010.0)}
TODAY = date(2027, 3, 16)


def read(folder, text, names=NAMES, assets=None):
    (path := folder / "closes.csv").write_text(text)
    return as_fixings(path, assets or len(names), names, TODAY)


@pytest.mark.parametrize(
    "text",
    [
        "Date,Oak,Fir\n2027-03-04,41.5,3900\n2027-03-15,42.25,4010\n",
        "Closes\nfir,Volume,day,OAK\n4010,12,03/15/2027,$42.25\n3900,7,03/04/2027,$41.50\n",
        "Datum;Oak;Fir\n04.03.2027;41,5;3.900\n15.03.2027;42,25;4.010\nSource: exchange\n",
        'Date,Oak,Fir\n"Mar 4, 2027",41.5,3900\n15-Mar-27,42.25,4010\n',
        "Date,Oak,Fir\n46450,41.5,3900\n46461,42.25,4010\n",
        "Date,Ticker,Open,Close\n20270304,Oak,1,41.5\n20270304,Fir,1,3900\n20270304,Yew,1,8\n"
        "20270315,Fir,1,4010\n20270315,Oak,1,42.25\n",
        "Price,Close,Close,High,High\nTicker,Fir,Oak,Fir,Oak\nDate\n"
        "2027-03-04 00:00:00-05:00,3900,41.5,1,1\n2027-03-15 00:00:00-04:00,4010,42.25,1,1\n",
    ],
)
def test_files_as_people_download_them(tmp_path, text):
    assert read(tmp_path, text) == BOTH


def test_one_asset_takes_its_close_and_never_the_adjusted_one(tmp_path):
    text = "Date,Open,Adj Close,Close\n2027-03-04,40,39,41.5\n2027-03-05,null,null,null\n"
    assert read(tmp_path, text, [], 1) == {date(2027, 3, 4): (41.5,), date(2027, 3, 5): (None,)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Date,Oak,Fir\n03/04/2027,1,2\n05/04/2027,1,2\n", "may be more than one date"),
        ("Date,Oak,Fir\n13/04/2027,1,2\n04/14/2027,1,2\n", "another order of day and month"),
        ("Date,Oak,Yew\n2027-03-04,1,2\n", "has no column for Fir"),
        ("Date,Oak,Fir\n2027-03-04,1,2\n2027-03-04,1,3\n", "two different closes of Fir on"),
        ("Date,Oak,Fir\n2027-03-04,1,2\n2027-02-30,1,3\n", "'2027-02-30' .* is not a date"),
        ("Oak,Fir\n1,2\n", "has no rows that could be"),
    ],
)
def test_a_file_that_could_be_misread_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=f"^fixings: .*closes.csv.*{message}"):
        read(tmp_path, text)


def test_a_data_frame_is_matched_by_name():
    frame = pd.DataFrame(BOTH.values(), pd.to_datetime(list(BOTH)), NAMES)
    assert as_fixings(frame[NAMES[::-1]], 2, NAMES, TODAY) == BOTH


@given(
    st.dates(date(1990, 1, 1), date(2060, 1, 1)),
    st.sampled_from(["%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%a, %d %B %Y", "%d-%b-%y"]),
)
def test_a_month_of_dates_is_read_in_any_spelling(tmp_path_factory, first, spelling):
    days = [first + timedelta(n) for n in range(31)]
    text = "Date;Close\n" + "".join(f"{day.strftime(spelling)};1\n" for day in days)
    assert list(read(tmp_path_factory.getbasetemp(), text, [], 1)) == days


@pytest.mark.parametrize(
    "text",
    [
        'Date,Close/Last,Volume,Open\n03/15/2027,"$4,010.00",7,$1\n03/04/2027,"$3,900.00",7,$1\n',
        '"Date","Price","Open","Vol.","Change %"\n"03/15/2027","4,010.0","1","1.2M","0.5%"\n'
        '"03/04/2027","3,900.0","1","","-0.1%"\n\n"","Highest:4,010.0","Lowest:1","Average:2","%:1"',
        "Date,Close,Adj Close,Dividends\n2027-03-04,3900,3800,0\n2027-03-15,4010,4010,100\n",
        "Price,Adj Close,Close\nTicker,X,X\nDate,,\n2027-03-04,1,3900\n2027-03-15,1,4010\n",
        "Date,Close\n04/03/27,3900\n15/03/27,4010\n",
    ],
)
def test_one_assets_closes_from_nasdaq_investing_and_yahoo(tmp_path, text):
    assert read(tmp_path, text, [], 1) == {day: closes[1:] for day, closes in BOTH.items()}


@pytest.mark.parametrize(
    "text", ["Date,Close,Dividends\n2027-03-04,97,3\n", "Date,Open,Adj Close\n2027-03-04,1,97\n"]
)
def test_adjusted_closes_are_refused(tmp_path, text):
    with pytest.raises(InputError, match="adjusted"):
        read(tmp_path, text, [], 1)


@pytest.mark.parametrize(
    "text",
    [
        "Date,Oak,Fir\n04/03/2027,41.5,3900\n",
        "Date,Oak,FIR Index\n2027-03-04,41.5,3900\n",
        'Date,Oak,Fir\n2027-03-04,4150e-2,"3,900"\n',
    ],
)
def test_the_first_advice_gives_these_closes(saved, text):
    def closes(given):
        return as_fixings(given, 2, NAMES, TODAY)

    assert closes(advice(None, closes, saved(text))[0]) == {date(2027, 3, 4): (41.5, 3900)}
