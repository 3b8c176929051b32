_target_: entropic.Entropic
aversion: 2.0
