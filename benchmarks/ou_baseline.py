"""The yardstick for held-out readings, for one variable at a time.

A constant mean, a random level for each subject, an Ornstein-Uhlenbeck process and white noise,
fitted by maximum likelihood.
"""

import numpy as np
from scipy import optimize, stats

from bayes_vdmfpca._likelihood.kalman import whitened_grams


class OUBaseline:
    def __init__(self, readings):
        """`readings` has the columns subject, time and value, sorted by subject and time."""
        self.readings = readings
        time, value = readings["time"].to_numpy(), readings["value"].to_numpy()
        offsets = np.append(0, readings.groupby("subject", sort=False).size().cumsum())
        columns = np.column_stack([np.ones(len(value)), value - value.mean()])
        variable, time = np.zeros(len(time), dtype=int), time.astype(float)

        def profile(point):
            level, share, reach = np.exp(point[0]), 1 / (1 + np.exp(-point[1])), np.exp(point[2])
            sources = np.tile(np.sqrt([share, 1 - share]), (len(offsets) - 1, 1, 1))
            grams, log_determinants = whitened_grams(
                columns, time, variable, offsets, sources, np.array([reach, 0.0])
            )
            inflation = 1 + level * grams[:, 0, 0]
            gram = grams.sum(axis=0) - (grams[:, 0].T * level / inflation) @ grams[:, 0]
            variance = (gram[1, 1] - gram[0, 1] ** 2 / gram[0, 0]) / len(value)
            self.mean, self.reach = value.mean() + gram[0, 1] / gram[0, 0], reach
            self.level, self.ou, self.white = variance * np.array([level, share, 1 - share])
            return np.log(variance) + (log_determinants.sum() + np.log(inflation).sum()) / len(
                value
            )

        starts = ([0.0, 0.5, np.log(time.max() * fraction)] for fraction in (0.005, 0.05, 0.5))
        fits = [optimize.minimize(profile, start, method="Nelder-Mead") for start in starts]
        profile(min(fits, key=lambda fit: fit.fun).x)

    def predict(self, at, readings=None):
        """The mean and SD of new readings at the rows of `at`, given each subject's `readings`."""
        readings = self.readings if readings is None else readings
        seen = dict(iter(readings.groupby("subject")))
        mean, sd = np.empty(len(at)), np.empty(len(at))
        for subject, rows in at.groupby("subject").indices.items():
            own = seen.get(subject, readings.iloc[:0])
            time = own["time"].to_numpy()
            cross = self._kernel(at["time"].to_numpy()[rows], time)
            covariance = self._kernel(time, time) + self.white * np.eye(len(time))
            weights = np.linalg.solve(covariance, cross.T).T
            mean[rows] = self.mean + weights @ (own["value"].to_numpy() - self.mean)
            sd[rows] = np.sqrt(self.level + self.ou + self.white - (weights * cross).sum(axis=1))
        return mean, sd

    def crps(self, at, readings=None):
        mean, sd = self.predict(at, readings)
        z = (at["value"].to_numpy() - mean) / sd
        return sd * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)

    def _kernel(self, left, right):
        return self.level + self.ou * np.exp(-np.abs(left[:, None] - right) / self.reach)
