# @package _global_
# The Bermudan call on the maximum of Broadie and Glasserman. Set dynamics.dim to any number.
defaults:
  - override /payoff: call
  - override /generator: linear

payoff:
  maturity: 3.0
  exercise: 9
dynamics:
  dim: 5
  dividend: 0.1
generator:
  rate: 0.05
