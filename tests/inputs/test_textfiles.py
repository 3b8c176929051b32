import pytest
from hypothesis import given
from hypothesis import strategies as st

from bsde_cli import BlackScholes, InputError
from bsde_cli.resolve.files import with_files_read

MATRICES = [
    "1,0.25\n0.25,1",
    "1;0,25\r\n0,25;1\r\n",
    "Corrélations 2026\n\n;A;b\nA;1;0,25\n;;\nB;0,25;1\n",
    'sep=,\nname,x,y\nx,"1,00","0,25"\ny,"0,25","1,00"\n',
    "1\t0.25\t\n0.25\t1\t\n",
    "1.0  0.25\n0.25 1.0\n",
    "100%,25%\n25%,100%\n",
    ",0,1\n0,1,0.25\n1,0.25,1\n",
    "Correlations,2026\n,a,b\na,1,0.25\nb,0.25,1\n",
    ",a,b\nb,0.25,1\na,1,0.25\n",
    "1\n0.25,1\n",
    "100,25\n25,100\n",
]


@given(
    st.sampled_from(MATRICES),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_correlation_files_as_people_save_them(tmp_path_factory, text, encoding):
    path = tmp_path_factory.mktemp("files") / "corrélation file.CSV"
    path.write_bytes(text.encode(encoding))
    dynamics = with_files_read(BlackScholes(spot=1, volatility=0.2, correlation=path))
    assert dynamics.correlation == ((1, 0.25), (0.25, 1))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1,0.2\n0.2,\n", "a number is missing in row 2, column 2"),
        ("1,n/a\nn/a,1\n", "a number is missing in row 1, column 2"),
        ("1,x\n0.2,1\n", "line 1: 'x' is not a number"),
        ("1,0,25\n0,25,1\n", "must be square"),
        ("", "has no figures"),
    ],
)
def test_faulty_correlation_files_name_the_cause(tmp_path, text, expected):
    (tmp_path / "c.csv").write_text(text)
    with pytest.raises(InputError, match=f"c.csv.*{expected}"):
        with_files_read(BlackScholes(spot=1, volatility=0.2, correlation=tmp_path / "c.csv"))
