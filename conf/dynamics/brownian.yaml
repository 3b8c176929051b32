_target_: bsde_cli.Brownian
dim: null
spot: 0.0
volatility: 1.0
drift: 0.0
correlation: 0.0
scheme: exact
