"""A process whose coefficients depend on the solution, through a control that the networks set.

The control is held in the rows of X after the assets. It is set before each step and stands still
over it, so that within a step the process is an ordinary one. It has no noise and no delta.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from bsde_cli.fbsde.processes.base import Process
from bsde_cli.fbsde.processes.factors import Factors
from bsde_cli.support.tensors import StepLength, Tensor, tf


class _Controls(Factors):
    are_controls: ClassVar[bool] = True

    def rows_of(self, assets: Sequence[int], count: int, rows: int) -> Sequence[int]:
        return [*(count + i for i in assets), *(range(2 * count, rows) if assets[1:] else ())]


@dataclass(frozen=True, kw_only=True, eq=False)
class Controlled(Process):
    @abstractmethod
    def _under(self, control: Tensor) -> Process:
        """That of the assets alone."""

    @property
    def noise_rows(self) -> int:
        return self.assets

    @property
    def factors(self) -> Factors:
        return _Controls()

    def _of_the_assets(self) -> dict[str, Any]:
        """The fields that every `Process` needs, but for its noise."""
        same = {name: getattr(self, name) for name in ("yields", "dividends", "market_dates")}
        return same | {"start": self.spots, "assets": self.assets, "volatility": None}

    def _split(self, x: Tensor) -> tuple[Process, Tensor]:
        return self._under(x[self.assets :]), x[: self.assets]

    def _padded(self, of_assets: Tensor) -> Tensor:
        return tf.pad(of_assets, [[0, self.state_rows - self.assets], [0, 0], [0, 0]])

    def _drift(self, t: Tensor, x: Tensor) -> Tensor:
        process, x = self._split(x)
        return self._padded(process.drift_at(t, x) + tf.zeros_like(x))

    def diffusion_at(self, t: Tensor, x: Tensor) -> Tensor:
        process, x = self._split(x)
        return process.diffusion_at(t, x)

    def shock(self, t: Tensor, x: Tensor, dw: Tensor) -> Tensor:
        process, x = self._split(x)
        return self._padded(process.shock(t, x, dw))

    def exposure(self, t: Tensor, x: Tensor, delta: Tensor) -> Tensor:
        process, x = self._split(x)
        return process.exposure(t, x, delta[: self.assets])

    def score(self, t: Tensor, x: Tensor, dw: Tensor) -> Tensor:
        process, x = self._split(x)
        return self._padded(process.score(t, x, dw))

    def local_deviation(self, t: Tensor, x: Tensor) -> Tensor:
        process, x = self._split(x)
        return self._padded(process.local_deviation(t, x))

    def mean_move(self, dt: StepLength, x: Tensor, drift: Tensor) -> Tensor:
        process, x = self._split(x)
        return self._padded(process.mean_move(dt, x, drift[: self.assets]))

    def advance(self, t: Tensor, dt: StepLength, x: Tensor, dw: Tensor, drift: Tensor) -> Tensor:
        process, assets = self._split(x)
        moved = process.advance(t, dt, assets, dw, drift[: self.assets])
        return tf.concat([moved, x[self.assets :]], 0)
