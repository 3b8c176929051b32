defaults:
  - override /generator@_global_.generator: short_rate
_target_: bsde_cli.HullWhite
curve: 0.04
reversion: 0.05
volatility: 0.01
