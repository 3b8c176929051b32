"""The LIBOR market model, under the spot measure (Jamshidian 1997).

The state holds the simple forward rates L_n of the periods from T_n to T_n+1, of length δ_n. With
the displacement d, and while T_k ≤ t < T_k+1, each forward that has not yet reset follows

    dL_n = (L_n + d) (μ_n dt + λ_n · dW),
    μ_n = Σ_{k<j≤n} λ_n · λ_j δ_j (L_j + d) / (1 + δ_j L_j).

λ_n is the volatility for the time to reset T_n - T_k. A step is Euler's in log(L + d), which has
weak order one. Within a period, the short rate is that which compounds to its fixing.
"""

from dataclasses import dataclass

from bsde_cli.fbsde.processes.rate_models import RateProcess
from bsde_cli.support.tensors import (
    Array,
    StepLength,
    Tensor,
    as_tensor,
    materialised,
    per_asset,
    tf,
)

_LARGEST_RATE = 100.0  # The drift grows with the rates, so on a rare path they would overflow.


@dataclass(frozen=True, kw_only=True, eq=False)
class LiborProcess(RateProcess):
    resets: Array  # T_n, less an allowance for rounding
    ends: Array  # T_n+1
    lengths: Array  # δ_n
    loadings: Array  # λ as [period, forward, factor]. It is zero once a forward has reset.
    displacement: float

    @property
    def noise_rows(self) -> int:
        return int(self.loadings.shape[2])

    def _period_at(self, t: Tensor) -> Tensor:
        """k, as `[time]`."""
        return tf.reduce_sum(tf.cast(t >= as_tensor(self.resets, t.dtype), "int32"), 1) - 1

    def _loadings_at(self, t: Tensor, x: Tensor) -> tuple[Tensor, Tensor]:
        """λ as `[time, forward, factor]`, and the scale that any shift puts on each forward's."""
        loadings = materialised(tf.gather(as_tensor(self.loadings, x.dtype), self._period_at(t)))
        if x.shape[0] == self.assets:
            return loadings, 1.0
        sizes = tf.transpose(tf.norm(loadings, axis=2))[..., None]
        return loadings, 1 + materialised(tf.math.divide_no_nan(1 + 0 * sizes, sizes)) * x[-1]

    def _displaced(self, x: Tensor) -> Tensor:
        return self._rates(x) + self.displacement

    def _rates(self, x: Tensor) -> Tensor:
        return materialised(x[: self.assets]) if x.shape[0] > self.assets else x

    def _log_growths(self, x: Tensor) -> Tensor:
        return tf.math.log1p(per_asset(self.lengths, x) * self._rates(x))

    def bond_prices_at(self, t: Tensor, x: Tensor, maturities: Tensor) -> Tensor:
        """The maturities are tenor dates."""
        lengths, ends = as_tensor(self.lengths, x.dtype), as_tensor(self.ends, x.dtype)
        left = tf.clip_by_value((ends[:, None, None] - t) / lengths[:, None, None], 0, 1)
        is_before = tf.cast(ends - lengths / 2 < maturities[:, None], x.dtype)
        return tf.exp(-tf.tensordot(is_before, materialised(left) * self._log_growths(x), 1))

    def short_rate_over(self, t: Tensor, dt: StepLength, x: Tensor) -> Tensor:
        is_now = tf.one_hot(self._period_at(t), self.assets, axis=0, dtype=x.dtype)[..., None]
        length = tf.reduce_sum(is_now * per_asset(self.lengths, x), 0)
        fixing = tf.reduce_sum(materialised(is_now) * self._rates(x), 0)
        return tf.math.log1p(length * fixing) / length

    def _drift(self, t: Tensor, x: Tensor) -> Tensor:
        (loadings, scale), lengths = self._loadings_at(t, x), per_asset(self.lengths, x)
        sizes = scale * self._displaced(x)
        covariances = tf.linalg.band_part(tf.matmul(loadings, loadings, transpose_b=True), -1, 0)
        weights = lengths * sizes / (1 + lengths * self._rates(x))
        return sizes * tf.einsum("tnj,jtp->ntp", materialised(covariances), weights)

    def diffusion_at(self, t: Tensor, x: Tensor) -> Tensor:
        loadings = tf.transpose(self._loadings_at(t, x)[0], [1, 2, 0])[..., None]
        return loadings * self._displaced(x)[:, None]

    def _by_factor(self, t: Tensor, x: Tensor) -> list[Tensor]:
        """λ for each factor, as `[forward, time, 1]`."""
        return tf.unstack(materialised(tf.transpose(self._loadings_at(t, x)[0])[..., None]))  # type: ignore[no-any-return]

    def _noise(self, t: Tensor, x: Tensor, dw: Tensor) -> tuple[Tensor, Tensor]:
        """λ · dW and |λ|."""
        factors, scale = self._by_factor(t, x), self._loadings_at(t, x)[1]
        size = materialised(tf.sqrt(tf.add_n([each * each for each in factors])))
        moves = [each * materialised(dw[i]) for i, each in enumerate(factors)]
        return scale * tf.add_n(moves), scale * size

    def shock(self, t: Tensor, x: Tensor, dw: Tensor) -> Tensor:
        return self._displaced(x) * self._noise(t, x, dw)[0]

    def exposure(self, t: Tensor, x: Tensor, delta: Tensor) -> Tensor:
        held = delta * self._displaced(x)
        return tf.stack([tf.reduce_sum(each * held, 0) for each in self._by_factor(t, x)])

    def local_deviation(self, t: Tensor, x: Tensor) -> Tensor:
        return self._displaced(x) * self._noise(t, x, tf.zeros((self.noise_rows, 1, 1), x.dtype))[1]

    def score(self, t: Tensor, x: Tensor, dw: Tensor) -> Tensor:
        """σ has no inverse, so this is only of the right size. No Greek is read from it."""
        variance = tf.reduce_sum(self.local_deviation(t, x) ** 2, 0) / self.noise_rows
        return tf.math.divide_no_nan(self.shock(t, x, dw), variance)

    def mean_move(self, dt: StepLength, x: Tensor, drift: Tensor) -> Tensor:
        displaced = self._displaced(x)
        return displaced * tf.math.expm1(tf.math.divide_no_nan(drift, displaced) * dt)

    def advance(self, t: Tensor, dt: StepLength, x: Tensor, dw: Tensor, drift: Tensor) -> Tensor:
        displaced, (noise, size) = self._displaced(x), self._noise(t, x, dw)
        change = (tf.math.divide_no_nan(drift, displaced) - size * size / 2) * dt + noise
        moved = self._rates(x) + displaced * tf.math.expm1(materialised(change))
        return self.with_shifts_of(x, tf.minimum(moved, _LARGEST_RATE))

    def hedge_profit(
        self, t: Tensor, dt: StepLength, x: Tensor, x_next: Tensor, delta: Tensor
    ) -> Tensor:
        """Of a swap for each single period, struck at its forward rate."""
        ends = as_tensor(self.ends, x.dtype)
        before, after = self.bond_prices_at(t, x, ends), self.bond_prices_at(t + dt, x_next, ends)
        return tf.reduce_sum(delta * (x_next - x) * tf.math.divide_no_nan(after, before), 0)
