"""What there is to say of a job's input."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from bsde_cli.support.checked import Checked


class Notice(NamedTuple):
    """A remark goes to the log, and a caution becomes a warning. A refusal keeps a new job from
    being priced, though a saved run opens all the same."""

    kind: Literal["remark", "caution", "refusal"]
    text: str


class Part(Checked):
    """The dynamics, the payoff or the generator of a problem."""

    def input_notices(self) -> Iterator[Notice]:
        """On its own fields, once they are resolved."""
        return iter(())
