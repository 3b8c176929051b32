# @package _global_
dynamics:
  _target_: bsde_cli.UncertainVolatility
  dim: null
  names: null
  table: null
  spot: ${preset.spot}
  volatility_low: 0.15
  volatility_high: 0.25
  drift: ${preset.drift}
  dividend: 0.0
  payouts: []
  correlation: 0.0
  correlation_low: null
  correlation_high: null
  repair_correlation: false
time_steps: null  # The paper's grid is too coarse for a band.
