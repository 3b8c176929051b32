_target_: bsde_cli.equations.ReactionDiffusionPayoff
maturity: 1.0
