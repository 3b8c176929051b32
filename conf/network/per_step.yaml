kind: per_step
hidden: null
activation: elu
