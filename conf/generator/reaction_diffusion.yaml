_target_: bsde_cli.equations.ReactionDiffusion
horizon: ${payoff.maturity}
