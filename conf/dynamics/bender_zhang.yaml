_target_: bsde_cli.equations.BenderZhangDynamics
dim: null
spot: 1.5707963267948966
volatility: 0.3
correlation: 0.0
