# @package _global_
# A collar on the mean of three shares, with a borrowing rate that rises after six months.
defaults:
  - override /payoff: portfolio

payoff:
  maturity: 1.0
  underlying: mean
  legs:
    - {kind: put, strike: 90, quantity: 1}
    - {kind: call, strike: 115, quantity: -1}
dynamics:
  spot: [80, 100, 120]
  volatility: [0.2, 0.25, 0.35]
  dividend: [0.0, 0.02, 0.01]
  correlation: [[1, 0.5, 0.3], [0.5, 1, 0.4], [0.3, 0.4, 1]]
generator:
  lending_rate: 0.02
  borrowing_rate: [[0, 0.04], [0.5, 0.06]]
