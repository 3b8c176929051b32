# @package _global_
# The minimum of 100 assets, from an issuer that may default.
defaults:
  - override /payoff: portfolio
  - override /generator: default_risk

payoff:
  legs:
    - {kind: forward, strike: 0.0}
  underlying: min
dynamics:
  dim: 100
  drift: 0.02
time_steps: 40
training:
  batches: 1000
