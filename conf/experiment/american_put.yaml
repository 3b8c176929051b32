# @package _global_
# The first American put of Longstaff and Schwartz.
defaults:
  - override /payoff: put
  - override /generator: linear

payoff:
  maturity: 1.0
  strike: 40.0
  exercise: american
dynamics:
  spot: 36.0
generator:
  rate: 0.06
