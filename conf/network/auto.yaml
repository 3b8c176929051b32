# The kind that suits the problem; see docs/configuration.md.
kind: null
hidden: null
activation: elu
