"""One step of Heston's model by the quadratic-exponential (QE) scheme of Andersen (2008).

The model is dX = μ X dt + √V X dW and dV = κ (θ - V) dt + ξ √V dB, with dW dB = ρ dt.

The next variance V' is drawn so that it has the exact mean m and variance s². With ψ = s² / m²,
and a standard normal Z_V:

    ψ ≤ ψ_c:  V' = a (b + Z_V)²,  b² = 2/ψ - 1 + √(2/ψ) √(2/ψ - 1),  a = m / (1 + b²)
    ψ > ψ_c:  V' = log((1 - p) / (1 - Φ(Z_V)))⁺ / β,  p = (ψ - 1) / (ψ + 1),  β = (1 - p) / m

The code works with ε = (V' - m) / s, which keeps its digits as ξ tends to 0. With Ī the expected
integral of V over the step, I = Ī + s ε Δt / 2 the drawn one, and Z independent of Z_V,

    log(X' / X) = μ Δt + A ε - log E exp(A ε) - (1 - ρ²) I / 2 + √((1 - ρ²) I) Z,
    A = ρ √Ī - ρ² s Δt / 4.

The term log E exp(A ε) is Andersen's martingale correction, which makes E X' exact. We depart from
the paper in the first term of A. It has ρ s (1 + κ Δt / 2) / ξ there, which agrees with ours to
first order in Δt, but divides by ξ.
"""

from typing import NamedTuple

from bsde_cli.support.tensors import StepLength, Tensor, tf

PSI_C = 1.5  # Andersen's switching level
LEAST_VARIANCE = 1e-8  # a floor, so that the size of any move can be divided by
_LEAST_INTEGRAL = 1e-3  # of Ī, since the trapezoidal I can be zero or less
# E exp(A ε) is infinite beyond a pole in A, which long steps with ρ > 0 would reach.
_SHARE_OF_THE_POLE = 0.8


class Moments(NamedTuple):
    """Of the variance over one step."""

    m: Tensor
    s: Tensor
    mean_integral: Tensor  # Ī


class Draw(NamedTuple):
    epsilon: Tensor
    z: Tensor
    integral: Tensor  # I
    log_return: Tensor  # log(X' / X) - μ Δt


def moments(
    v: Tensor, dt: StepLength, kappa: Tensor, theta: Tensor, xi: Tensor, shift: Tensor = 0.0
) -> Moments:
    """The exact moments of the square-root process, whose mean is then moved by `shift`.

    With g = 1 - exp(-κ Δt): m = V + (θ - V) g, s² = ξ² (V (1 - g) + θ g / 2) g / κ, and
    Ī = θ Δt + (V - θ) g / κ.
    """
    g = -tf.math.expm1(-kappa * dt)
    span, least = g / kappa, LEAST_VARIANCE * dt
    return Moments(
        m=tf.maximum(v + (theta - v) * g + shift, LEAST_VARIANCE),
        s=xi * tf.sqrt(tf.maximum(span * (v * (1 - g) + theta * g / 2), least)),
        mean_integral=tf.maximum(theta * (dt - span) + v * span, least),
    )


def draw(
    law: Moments, dt: StepLength, z_v: Tensor, z: Tensor, rho: Tensor, rho_bar: Tensor
) -> Draw:
    """One step, from the two standard normals. `rho_bar` is √(1 - ρ²)."""
    root_psi = law.s / law.m
    is_quadratic = root_psi <= PSI_C**0.5

    # In the quadratic branch, ε = c1 Z_V + c2 (Z_V² - 1), with c1 = 2 a b / s and c2 = a / s.
    below = tf.minimum(root_psi, PSI_C**0.5)
    psi = below * below
    psi_b2 = (2 - psi) + tf.sqrt(2 * (2 - psi))
    c1, c2 = 2 * tf.sqrt(psi_b2) / (psi + psi_b2), below / (psi + psi_b2)

    # In the exponential branch, q = 1 - p is the probability that V' is not zero.
    above = tf.maximum(root_psi, PSI_C**0.5)
    q = 2 / (above * above + 1)
    upper_tail = tf.maximum(0.5 * tf.math.erfc(z_v * 0.5**0.5), 1e-30)
    epsilon = tf.where(
        is_quadratic,
        c1 * z_v + c2 * (z_v * z_v - 1),
        (tf.nn.relu(tf.math.log(q / upper_tail)) / q - 1) / above,
    )

    big_a = rho * tf.sqrt(law.mean_integral) - rho * rho * law.s * (dt / 4)
    big_a = tf.minimum(big_a, _SHARE_OF_THE_POLE * tf.where(is_quadratic, 0.5 / c2, q * above))
    u = tf.where(is_quadratic, 2 * big_a * c2, 0)
    w = tf.where(~is_quadratic, big_a / above, 0)
    martingale_correction = tf.where(
        is_quadratic,
        ((big_a * c1) ** 2 / (1 - u) - tf.math.log1p(-u) - u) / 2,
        tf.math.log1p(w * q / (q - w)) - w,
    )
    integral = tf.maximum(
        law.mean_integral + law.s * epsilon * (dt / 2), _LEAST_INTEGRAL * law.mean_integral
    )
    width = rho_bar * tf.sqrt(integral)
    log_return = big_a * epsilon - martingale_correction + width * (z - width / 2)
    return Draw(epsilon, z, integral, log_return)
