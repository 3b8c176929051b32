# Symmetric for a contract on several assets, shared otherwise.
kind: null
hidden: null
activation: elu
