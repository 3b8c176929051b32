kind: symmetric
hidden: null
activation: elu
