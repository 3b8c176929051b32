"""What every run prints of its job, with or without training."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from bsde_cli.report.tables import Rows, print_rows
from bsde_cli.report.terms import terms_in_brief
from bsde_cli.resolve.problem import Problem

_MOST_FITS = 20


def _findings_in_words(findings: Mapping[str, Any]) -> Iterator[str]:
    """Where a contract under way stands."""
    for name, value in findings.items():
        if name.startswith("knocked_in"):
            on = f" on {value}" if isinstance(value, str) else ""
            yield f"It knocked in{on}." if value else "It has not knocked in."
        elif name == "ended_on":
            yield f"It ended on {value}."
        elif name == "not_yet_paid":
            for day, amount in value.items():
                yield f"{amount:.6g} is decided and will be paid on {day}. The price includes it."
        else:
            shown = ", ".join(f"{each:.6g}" for each in np.ravel(value))
            yield f"{name[0].upper()}{name[1:].replace('_', ' ')}: {shown}."


def _fit_rows(fits: Sequence[Mapping[str, Any]]) -> Rows:
    """The worst fits come first, since only so many are shown."""
    errors = {"mean_error": "mean", "rms_error": "root mean square", "largest_error": "largest"}
    return [
        {"asset": fit["name"][:30], "quotes": str(fit["quotes"])}
        | {heading: f"{100 * fit[key]:.3f}" for key, heading in errors.items()}
        | {name: f"{value:.4g}" for name, value in fit["parameters"].items()}
        for fit in sorted(fits, key=lambda each: -each["rms_error"])[:_MOST_FITS]
    ]


def print_job(results: Mapping[str, Any], problem: Problem) -> None:
    print(f"\n{terms_in_brief(problem, results.get('assumed', ()))}")
    if findings := results.get("contract_today"):
        print("\nThe contract today", *_findings_in_words(findings), sep="\n")
    print_rows(_fit_rows(results.get("fit", ())), "Fit to the quotes: errors in volatility points")
