defaults:
  - override /generator@_global_.generator: short_rate
_target_: bsde_cli.LiborMarket
curve: ${unless_given:forwards,0.04}
forwards: null
period: 3M
displacement: 0.0
volatility: 0.2
