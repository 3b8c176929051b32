"""Whether the user set the budget of a job, which decides `strict` unless that is set itself.

The settings alone cannot tell, since our own experiments and payoffs set some of them.
"""

from typing import Any

from omegaconf import DictConfig

from bsde_cli.solver.planning.settings import Evaluation, Training


class Budget:
    def __init__(self) -> None:
        self._is_set = self._states_strict = False

    def note(self, content: dict[str, Any], is_ours: bool) -> None:
        """Take note of one file, or of one override."""
        training, evaluation, network = (
            each if isinstance(each := content.get(name), dict) else {}
            for name in ("training", "evaluation", "network")
        )
        changed = {
            key
            for section, usual in ((training, Training()), (evaluation, Evaluation()))
            for key, value in section.items()
            if value != getattr(usual, str(key), None)
        }
        is_sized = changed or content.get("time_steps") or network.get("hidden")
        # The paper's experiments must keep the paper's budget.
        self._is_set |= "recipe" in changed or bool(is_sized and not is_ours)
        self._states_strict |= content.get("strict") is not None

    def settle(self, config: DictConfig) -> None:
        """A warm start keeps its run's `strict`, until the user sets a budget."""
        if "strict" in config and not self._states_strict:
            config.strict = not self._is_set and config.strict is not False
