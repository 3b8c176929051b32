# @package _global_
# The call combination of E, Han and Jentzen, with the paper's market and time grid.
payoff:
  _target_: bsde_cli.Portfolio
  maturity: 0.5
  legs:
    - {kind: call, strike: 120.0, quantity: 1.0}
    - {kind: call, strike: 150.0, quantity: -2.0}
  underlying: max
  weights: null
  initial_levels: null
  barrier: {kind: null, level: null, dates: null, rebate: null, start: null, end: null}
  averaging: {dates: null, kind: null, of: null}
  clauses: []
  alive: null
time_steps: 50
preset:
  spot: 120.0
  drift: 0.06
  low: 70.0
  high: 170.0
