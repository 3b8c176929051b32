"""Fit a model to quotes, asset by asset. A fit whose inputs have not changed is not made again."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bsde_cli.fbsde.curve import Curve
from bsde_cli.spec.dynamics.quotes import Quotes
from bsde_cli.spec.dynamics.quotes_fit import AssetFit, Parameters, QuotesFit
from bsde_cli.support.checked import Checked
from bsde_cli.support.errors import InputError
from bsde_cli.support.tensors import Array

if TYPE_CHECKING:  # SciPy is slow to import, and only a fit needs it.
    from bsde_cli.resolve.calibration.options import Forwards, Options
    from bsde_cli.resolve.calibration.preparation import Prepared

_KEPT_FITS = 256
_NOTES = ("file_notes", "follows", "without_prices", "as_of")  # These fields do not enter a fit.

# From the options, the held parameters and the maturity to all parameters and their volatilities.
FitModel = Callable[["Options", Parameters, float], tuple[Parameters, Array]]


class Task(NamedTuple):
    """All that one asset's fit depends on."""

    quotes: Quotes
    rate: Curve
    dividend: Curve | None  # None if it is to be implied
    payouts: Array
    held: Parameters
    maturity: float | None  # None unless the model is fitted to one maturity

    def forwards(self) -> Forwards:
        from bsde_cli.resolve.calibration.options import Forwards

        return Forwards(self.quotes.spot, self.rate, self.dividend or Curve(0.0), self.payouts)

    def prepared(self) -> Prepared:
        from bsde_cli.resolve.calibration.preparation import prepared

        return prepared(self.quotes, self.forwards(), self.dividend is None)


class _Result(NamedTuple):
    parameters: Parameters  # with the dividend
    fit: AssetFit
    cautions: list[str]
    remarks: list[str]


# By the digest of their task. The jobs of a sweep then share one fit.
_results: dict[str, _Result] = {}


def digest(value: Any) -> str:
    """Of the numbers in a value, to 10 digits. Fields that are not set do not count."""

    def text(each: Any) -> str:
        if isinstance(each, Curve):
            return text([each.times, each.rates])
        if isinstance(each, Checked):
            return text({name: e for name, e in each if name not in _NOTES and e is not None})
        if isinstance(each, Mapping):
            return text(list(each.items()))
        if isinstance(each, list | tuple | np.ndarray):
            return f"[{','.join(map(text, each))}]"
        return f"{each:.9e}" if isinstance(each, float) else str(each)

    return "sha256-" + hashlib.sha256(text(value).encode()).hexdigest()[:20]


def _result_of(task: Task, fit_model: FitModel) -> _Result:
    options, dividend, *notes = task.prepared()
    parameters, fitted = fit_model(options, task.held, task.maturity or 0.0)
    fit = AssetFit(
        times=options.times.tolist(),
        strikes=options.strikes.tolist(),
        quoted=options.volatilities.round(8).tolist(),
        fitted=fitted.round(8).tolist(),
        parameters={name: e for name, e in parameters.items() if isinstance(e, float)},
    )
    return _Result(parameters | {"dividend": dividend or 0.0}, fit, *notes)


class Fitting:
    """The tasks of all assets, for a model that has the parameters `fields`."""

    def __init__(self, fields: Sequence[str], tasks: Sequence[Task]) -> None:
        self._tasks, self._digests = tasks, [digest([fields, task]) for task in tasks]
        self.inputs = digest(self._digests)

    def run(
        self, fit_model: FitModel, free: Sequence[str], leads: Sequence[str], remarks: Sequence[str]
    ) -> tuple[Parameters, QuotesFit]:
        """Give the values of the `free` fields, and the record of the fit.

        Each asset's notes begin with its entry in `leads`, and `remarks` follow them all.
        """
        if len(_results) > _KEPT_FITS:
            _results.clear()
        results, cautions, own_remarks = [], list[str](), list[str]()
        for lead, key, task in zip(leads, self._digests, self._tasks, strict=True):
            try:
                results.append(found := _results.get(key) or _result_of(task, fit_model))
            except InputError as error:
                raise InputError(f"{lead}: {error}") from None
            _results[key] = found
            cautions += (f"{lead}: {each}" for each in found.cautions)
            own_remarks += (f"{lead}: {each}" for each in found.remarks)
        values = {name: tuple(each.parameters[name] for each in results) for name in free}
        values = {name: each if len(results) > 1 else each[0] for name, each in values.items()}
        return values, QuotesFit(
            inputs=self.inputs,
            fields={name: digest(value) for name, value in values.items()},
            assets=tuple(each.fit for each in results),
            cautions=tuple(cautions),
            remarks=(*own_remarks, *remarks),
        )
