_target_: bsde_cli.equations.BenderZhang
horizon: ${payoff.maturity}
rate: 0.1
volatility: ${dynamics.volatility}
