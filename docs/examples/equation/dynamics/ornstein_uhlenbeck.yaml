_target_: entropic.OrnsteinUhlenbeck
dim: 4
spot: 1.0
speed: 0.5
volatility: 0.4
