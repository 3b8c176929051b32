_target_: bsde_cli.ClausesOnly
maturity: 1.0
underlying: max
weights: null
initial_levels: null
clauses: []
alive: null
