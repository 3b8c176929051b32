kind: pooled
hidden: null
activation: elu
