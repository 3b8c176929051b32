_target_: entropic.Total
maturity: 1.0
