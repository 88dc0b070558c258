"""The paper's own figures (Jiang et al., arXiv 2508.00380), to show beside ours."""

#: By experiment and method: the mean and the deviation of ten runs on each function.
MEANS: dict[str, dict[str, dict[str, tuple[float, float]]]] = {}

_FUNCTIONS = ("ackley", "rosenbrock", "rastrigin", "levy")
_TABLES = {
    "dimensions-1000": {
        "EvoGO": [(13.652, 0.11), (5.8708e6, 3.5e5), (5.4188e4, 574), (2.4058e4, 877)],
        "CMA-ES": [(21.192, 0.0266), (1.4956e9, 1.55e8), (9.2663e5, 2.17e4), (5.4255e5, 3.66e4)],
        "Nelder-Mead": [
            (21.228, 0.00864),
            (4.4097e9, 1.73e8),
            (1.1251e6, 1.73e4),
            (5.8105e5, 1.34e4),
        ],
        "TuRBO": [(21.236, 0.028), (5.9143e8, 1.93e7), (4.2006e5, 8880), (2.2472e5, 7570)],
        "SA-LSEO-LE": [(20.169, 0.137), (3.6834e7, 1.32e7), (7.6479e4, 7780), (1.6155e5, 1.35e4)],
    },
    "augmentation": {
        "EvoGO (No Aug)": [(14.231, 1.813), (35799, 52380), (991.46, 833.24), (506.54, 77.947)],
        "EvoGO (VAE-100)": [(6.8832, 5.0488), (17382, 51928), (472.34, 1022.3), (443.47, 235.13)],
        "EvoGO (VAE-1000)": [(12.975, 3.4978), (55068, 65246), (660.46, 1060.6), (137.94, 197.93)],
        "BOGP": [(19.952, 5.182), (7.4111e5, 1.4876e6), (3336.7, 6882), (2965.8, 3507)],
        "TPE": [(16.32, 3.0432), (8.3383e5, 1.9668e6), (1930.4, 2055.7), (639.36, 1034)],
        "SADE-SS": [(16.496, 3.8948), (70584, 1.0762e5), (522.82, 505.4), (280.33, 207.61)],
    },
}
for _experiment, _table in _TABLES.items():
    MEANS[_experiment] = {k: dict(zip(_FUNCTIONS, row, strict=True)) for k, row in _table.items()}

#: By dimension: the parameters of the standard, the wide and the deep generator.
PARAMETERS = {
    20: ("169K", "204K", "201K"),
    60: ("188K", "228K", "213K"),
    198: ("1.81M", "2.20M", "2.04M"),
    200: ("1.84M", "2.24M", "2.08M"),
    404: ("7.51M", "9.15M", "8.50M"),
}
