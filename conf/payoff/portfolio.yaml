_target_: bsde_cli.Portfolio
maturity: 1.0
legs: []
underlying: max
barrier: {kind: null, level: null, dates: null, rebate: null}
