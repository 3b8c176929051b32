import pytest

from bsde_cli import InputError, LiborMarket
from bsde_cli.resolve.files import with_files_read


def model(path):
    return with_files_read(LiborMarket(forwards=0.1, period="3M", volatility=path))


@pytest.mark.parametrize(
    "text",
    [
        "time,factor_1,factor_2\n0.25,0.15,0.1\n1,0.15,-0.05\n",
        "time,factor_1,factor_2\n0.25,15,10\n1,15,-5\n",
        "Tenor;PC1;PC2;Total\n1Y;15%;-5%;16%\n3M;15%;10%;18%\n",
    ],
)
def test_a_file_of_loadings(saved, text):
    table = model(saved(text)).volatility
    assert table.times == (0.25, 1)
    assert table.loadings == ((0.15, 0.1), (0.15, -0.05))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0.25,0.15\n1,0.15\n", "needs a header"),
        ("time,factor_1\n0.25,0.15\n0.25,0.2\n", "line 3: needs a time of its own"),
        ("time,factor_1,factor_2\n0.25,0.15,\n1,0.15,0.1\n", "line 2"),
        ("time,factor_1\n0.25,1.5\n", "has no unit"),
        ("time,factor_1,beta\n0.25,0.15,0.1\n", "no key reads the column 'beta'"),
        ("time,factor_1\n0.25,0\n", "must not be zero"),
    ],
)
def test_a_bad_file_is_refused(saved, text, words):
    with pytest.raises(InputError, match=words):
        model(saved(text))
