_target_: bsde_cli.Portfolio
maturity: 1.0
legs: []
underlying: max
weights: null
initial_levels: null
barrier: {kind: null, level: null, dates: null, rebate: null, start: null, end: null}
averaging: {dates: null, kind: null, of: null}
clauses: []
alive: null
