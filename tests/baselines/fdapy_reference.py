"""The recipe for fdapy_reference.json: FDApy's fixed-domain MFPCA of a small dense cohort.

Run it with an interpreter that has FDApy 1.0.3 (which needs NumPy 1, so give it its own
environment):  python tests/baselines/fdapy_reference.py
"""

import json
from pathlib import Path

import numpy as np

LENGTH, TIMES = 4.0, np.linspace(0, 4.0, 101)
EVERY = 10  # the file keeps every tenth time and the first ten subjects


def curves():
    """Two correlated noise-free variables, shaped (variable, subject, time)."""
    rng = np.random.default_rng(11)
    factors = rng.standard_normal((300, 6)) * [3.0, 2.0, 1.3, 0.8, 0.5, 0.3]
    scores = factors @ np.linalg.qr(rng.standard_normal((6, 6)))[0]
    u = TIMES / LENGTH
    first = scores[:, :3] @ np.array([1 + 0 * u, np.sin(2 * np.pi * u), np.cos(2 * np.pi * u)])
    second = scores[:, 3:] @ np.array([2 * u, np.cos(np.pi * u), np.sin(3 * np.pi * u)])
    values = np.array([first, second])
    return values - values.mean(axis=1, keepdims=True) + np.array([5 + u, -2 * u])[:, None]


def main():
    from FDApy import DenseFunctionalData, MultivariateFunctionalData
    from FDApy.preprocessing import MFPCA
    from FDApy.representation import DenseArgvals, DenseValues

    grid = DenseArgvals({"input_dim_0": TIMES})
    data = MultivariateFunctionalData([DenseFunctionalData(grid, DenseValues(v)) for v in curves()])
    model = MFPCA(4, [{"method": "UFPCA", "n_components": 3} for _ in range(2)])
    model.fit(data)
    functions = np.stack([part.values for part in model.eigenfunctions.to_grid().data], axis=1)
    reference = {
        "eigenvalues": model.eigenvalues,
        "eigenfunctions": functions[..., ::EVERY],
        "scores": model.transform(data, method="NumInt")[:EVERY],
    }
    rounded = {name: np.round(np.real(values), 4).tolist() for name, values in reference.items()}
    Path(__file__).with_suffix(".json").write_text(json.dumps(rounded) + "\n")


if __name__ == "__main__":
    main()
