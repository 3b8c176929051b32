_target_: bsde_cli.Put
maturity: 0.5
strike: 100.0
underlying: max
weights: null
initial_levels: null
barrier: {kind: null, level: null, dates: null, rebate: null, start: null, end: null}
averaging: {dates: null, kind: null, of: null}
clauses: []
alive: null
