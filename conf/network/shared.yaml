kind: shared
hidden: null
activation: elu
