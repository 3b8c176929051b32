"""A mean-reverting state, valued by an agent who is averse to its risk."""

import tensorflow as tf

from bsde_cli import Dynamics, Generator, Payoff, State


class OrnsteinUhlenbeck(Dynamics):
    speed: float
    volatility: float

    def drift_at(self, t, x):
        return -self.speed * x

    def diffusion_at(self, t, x):
        return self.volatility


class Total(Payoff):
    def value(self, x):
        return tf.reduce_sum(x, axis=0)


class Entropic(Generator):
    aversion: float

    def value(self, state: State, y):
        return -self.aversion / 2 * tf.reduce_sum(state.z**2, axis=0)
