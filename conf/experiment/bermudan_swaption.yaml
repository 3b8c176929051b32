# @package _global_
# The two-factor Bermudan payer swaption of Andersen and Broadie, in basis points of the notional.
# Their second factor is 0.15 - sqrt(0.009 * the time to reset).
defaults:
  - override /payoff: swaption
  - override /generator: short_rate
  - override /dynamics: libor_market

payoff:
  notional: 10000.0
  strike: 0.1
  start: 1.0
  maturity: 6.0
  exercise: bermudan
dynamics:
  forwards: 0.1
  volatility:
    times: [0.25, 0.5, 0.75, 1, 1.25, 1.5, 1.75, 2, 2.25, 2.5, 2.75, 3,
      3.25, 3.5, 3.75, 4, 4.25, 4.5, 4.75, 5, 5.25, 5.5, 5.75]
    loadings:
      - [0.15, 0.102566]
      - [0.15, 0.082918]
      - [0.15, 0.067842]
      - [0.15, 0.055132]
      - [0.15, 0.043934]
      - [0.15, 0.033810]
      - [0.15, 0.024501]
      - [0.15, 0.015836]
      - [0.15, 0.007698]
      - [0.15, 0.000000]
      - [0.15, -0.007321]
      - [0.15, -0.014317]
      - [0.15, -0.021026]
      - [0.15, -0.027482]
      - [0.15, -0.033712]
      - [0.15, -0.039737]
      - [0.15, -0.045576]
      - [0.15, -0.051246]
      - [0.15, -0.056761]
      - [0.15, -0.062132]
      - [0.15, -0.067371]
      - [0.15, -0.072486]
      - [0.15, -0.077486]
