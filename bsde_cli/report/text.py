"""Tables as CSV, Markdown and LaTeX, in which text stays text."""

import re

import pandas as pd

_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}


def _inert(cell: object) -> object:
    """Spreadsheets run a cell that begins like a formula."""
    if not isinstance(cell, str) or not cell.lstrip(" ").startswith(tuple("=+-@\t\r")):
        return cell
    return cell if re.fullmatch(r"[+-]?[\d.]+(e[+-]?\d+)?", cell) else f"'{cell}"


def as_csv(table: pd.DataFrame) -> str:
    return table.map(_inert).rename(columns=_inert).to_csv(index=False)


def _rows(table: pd.DataFrame) -> list[list[str]]:
    return [[str(cell) for cell in row] for row in (table.columns, *table.to_numpy())]


def as_markdown(table: pd.DataFrame, caption: str) -> str:
    header, *body = ([cell.replace("|", r"\|") for cell in row] for row in _rows(table))
    lines = ["| " + " | ".join(row) + " |" for row in (header, ["---"] * len(header), *body)]
    return "\n".join([caption, "", *lines, ""])


def _escaped(text: str) -> str:
    return re.sub(r"[\\~^&%$#_{}]", lambda found: _LATEX.get(found[0], "\\" + found[0]), text)


def as_latex(table: pd.DataFrame, caption: str) -> str:
    header, *body = (" & ".join(map(_escaped, row)) + r" \\" for row in _rows(table))
    opening = [
        r"\begin{table}",
        r"\centering\tiny",
        rf"\begin{{tabular}}{{{'l' * table.shape[1]}}}",
    ]
    closing = [r"\end{tabular}", rf"\caption{{{_escaped(caption)}}}", r"\end{table}", ""]
    return "\n".join([*opening, r"\hline", header, r"\hline", *body, r"\hline", *closing])
