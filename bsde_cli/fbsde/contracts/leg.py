"""One option or forward on a contract's underlying."""

from typing import ClassVar, Literal

from bsde_cli.support.checked import Checked
from bsde_cli.support.tensors import Tensor, tf
from bsde_cli.units.numbers import Number


class Leg(Checked):
    """On an underlying S, `quantity` times (S - K)⁺, (K - S)⁺, 1 if S > K, 1 if S < K, or S - K.

    Fields:
        kind: `call`, `put`, `digital_call`, `digital_put` or `forward`, in that order.
        strike: K, which may be negative on a `sum` alone.
        quantity: negative for a short leg.

    >>> import tensorflow as tf
    >>> from bsde_cli import Leg
    >>> Leg(kind="digital_put", strike=100, quantity=5).value(tf.constant([90.0, 110.0])).numpy()
    array([5., 0.], dtype=float32)
    """

    section: ClassVar[str] = "payoff.legs"

    kind: Literal["call", "put", "digital_call", "digital_put", "forward"]
    strike: Number
    quantity: Number = 1.0

    @property
    def is_digital(self) -> bool:
        return self.kind.startswith("digital")

    @property
    def direction(self) -> int:
        """+1 where the leg pays above the strike, -1 where it pays below."""
        return -1 if self.kind.endswith("put") else 1

    def value(self, level: Tensor) -> Tensor:
        excess = self.direction * (level - self.strike)
        if self.is_digital:
            return self.quantity * tf.cast(excess > 0, level.dtype)
        return self.quantity * (excess if self.kind == "forward" else tf.nn.relu(excess))
