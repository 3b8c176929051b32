import pandas as pd

from bsde_cli.report.text import as_csv, as_latex


def test_text_stays_text():
    table = pd.DataFrame({"key": ["=1+1", "-0.02", "@a", r"50% of $x_1 \input"]})
    assert as_csv(table).split()[1:4] == ["'=1+1", "-0.02", "'@a"]
    assert r"50\% of \$x\_1 \textbackslash{}input" in as_latex(table, "")
