_target_: bsde_cli.equations.QuadraticGradient
horizon: ${payoff.maturity}
