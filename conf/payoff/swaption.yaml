_target_: bsde_cli.Swaption
notional: 100.0
strike: 0.04
start: 1.0
maturity: 10.0
period: ${oc.select:dynamics.period,1Y}
pays: fixed
