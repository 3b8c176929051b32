_target_: bsde_cli.Floor
notional: 100.0
strike: 0.04
start: 0.0
maturity: 10.0
period: ${oc.select:dynamics.period,1Y}
last_fixing: null
