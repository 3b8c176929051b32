"""The legs pay on the highest level of the underlying over the dates."""

import tensorflow as tf

from bsde_cli import Clause


class Highest(Clause):
    def memory_at_start(self):
        return (0.0,)

    def remember(self, now):
        return (tf.maximum(now.memory[0], now.level),)

    def final_level(self, now):
        return now.memory[0]
