# @package _global_
# The straddle of Forsyth and Labahn, with the paper's market and time grid.
payoff:
  _target_: bsde_cli.Straddle
  maturity: 1.0
  strike: 100.0
  underlying: max
  weights: null
  initial_levels: null
  barrier: {kind: null, level: null, dates: null, rebate: null, start: null, end: null}
  averaging: {dates: null, kind: null, of: null}
  clauses: []
  alive: null
time_steps: 100
preset:
  volatility: 0.3
  drift: 0.05
  lending_rate: 0.03
  borrowing_rate: 0.05
  low: 50.0
  high: 150.0
