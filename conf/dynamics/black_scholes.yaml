_target_: bsde_cli.BlackScholes
dim: null
spot: ${preset.spot}
volatility: ${preset.volatility}
drift: ${preset.drift}
dividend: 0.0
correlation: 0.0
scheme: exact
