"""The straddle's published prices, from the two tables of Yu, Hientzsch and Ganesan.

Each entry is (upper, lower). The PDE rows are Forsyth and Labahn's, on 101 nodes.
"""

from bsde_cli.reference.pde import Control, Stepping

PDE_SCHEMES: dict[tuple[Stepping, Control], tuple[float, float]] = {
    ("implicit", "policy_iteration"): (24.02047, 23.05854),
    ("crank_nicolson", "policy_iteration"): (24.0512, 23.08893),
    ("implicit", "piecewise_constant"): (24.01163, 23.06752),
    ("crank_nicolson", "piecewise_constant"): (24.0652, 23.09371),
}

# (value, one end of its range, the other), by method and estimator.
DEEP_BSDE = {
    ("forward", "y0_learned"): (
        (24.078833, 24.044819, 24.098291),
        (23.127728, 23.09221, 23.139273),
    ),
    ("exact", "y0_batch_mean"): (
        (24.119225, 23.912037, 24.306263),
        (23.1515, 22.834194, 23.39135),
    ),
    ("exact", "y0_mean_100"): (
        (24.061472, 24.022112, 24.132414),
        (23.100569, 23.083847, 23.133955),
    ),
    ("exact", "y0_learned"): (
        (24.072815, 24.043901, 24.095972),
        (23.126017, 23.091948, 23.138735),
    ),
    ("taylor", "y0_batch_mean"): (
        (24.119202, 23.911976, 24.30629),
        (23.151543, 22.834248, 23.391354),
    ),
    ("taylor", "y0_mean_100"): (
        (24.061443, 24.022062, 24.132645),
        (23.100618, 23.083895, 23.133991),
    ),
    ("taylor", "y0_learned"): (
        (24.072783, 24.043854, 24.09594),
        (23.12606, 23.091982, 23.138788),
    ),
    ("difference", "y0_batch_mean"): (
        (7.0242124e-05, 0.0040798187, 0.0010948181),
        (-3.9644332e-05, -0.00045776367, 0.00018501282),
    ),
    ("difference", "y0_mean_100"): (
        (7.2354465e-05, -0.00023078918, 0.0051631927),
        (-3.406489e-05, -0.00035476685, 9.536743e-05),
    ),
    ("difference", "y0_learned"): (
        (2.8257615e-05, -0.00012207031, 0.00032234192),
        (-2.3744791e-05, -0.00030136108, 0.00034713745),
    ),
}

# The upper price usually quoted for the call combination on 100 assets.
CALL_COMBO_D100 = 21.299
