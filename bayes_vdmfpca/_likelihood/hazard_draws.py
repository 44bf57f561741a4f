"""Draws of the hazards. They share no parameter with the curves, so they are drawn on their own.

Given a walk's scale the posterior is log-concave, and a normal approximation is close. Draws from
those on a grid of scales are resampled by their importance weights, which removes the rest. With
clusters, they are then widened by the sandwich.
"""

import numpy as np
from scipy import linalg, special

from .._base.sandwich import widened
from .._model.hazards import SCALE_MEDIAN, SCALE_SPREAD, Exposure, Hazards

_GRID = np.linspace(-3.5, 3.5, 15)  # of the log scale, in its prior's SDs
_PROPOSALS, _FEWEST_PROPOSALS, _BATCH = 8, 4000, 500  # the first is for each draw
_TAIL_DOF = 12


class HazardPosterior:
    def __init__(self, exposure: Exposure, clusters: np.ndarray | None = None) -> None:
        self.exposure, self._clusters = exposure, clusters
        self._nodes = [self._approximate(kind) for kind in range(len(exposure.events))]
        self._best = [max(nodes, key=lambda node: node[0])[1:] for nodes in self._nodes]

    @property
    def mode(self) -> Hazards:
        return self.of_values(np.array([[mode for _, mode, _ in self._best]]), widen=False)

    def draw(self, count: int, rng: np.random.Generator) -> Hazards:
        values = [self._draw(kind, count, rng) for kind in range(len(self._nodes))]
        return self.of_values(np.stack(values, axis=1))

    def of_values(self, values: np.ndarray, widen: bool = True) -> Hazards:
        """From draws of the posterior itself, shaped (draw, kind, spline and covariate)."""
        if widen and self._clusters is not None:
            sd, modes, covariances = zip(*self._best, strict=True)
            slopes = np.hstack([self.exposure.slopes(*own) for own in enumerate(modes)])
            root, flat = (
                np.linalg.cholesky(linalg.block_diag(*covariances)),
                values.reshape(len(values), -1),
            )
            values = widened(flat, root, np.ravel(sd), slopes, self._clusters).reshape(values.shape)
        return Hazards(self.exposure.edges, self.exposure.splines, values)

    def _log_density(self, kind: int, values: np.ndarray, sd: np.ndarray) -> np.ndarray:
        prior = -np.sum(((values - self.exposure.centre[kind]) / sd) ** 2 / 2 + np.log(sd), axis=1)
        with np.errstate(over="ignore", invalid="ignore"):
            batches = np.array_split(values, -(-len(values) // _BATCH))
            fit = np.concatenate([self.exposure.log_likelihood(kind, one) for one in batches])
        return np.nan_to_num(prior + fit, nan=-np.inf, neginf=-np.inf)

    def _approximate(self, kind: int) -> list[tuple[float, np.ndarray, np.ndarray, np.ndarray]]:
        """For each scale: its log marginal density, prior SDs, mode and covariance."""
        mode, nodes = self.exposure.centre[kind], []
        for z in _GRID:
            sd = self.exposure.prior_sd(SCALE_MEDIAN * np.exp(SCALE_SPREAD * z))
            for _ in range(100):
                slope, information = self._derivatives(kind, mode, sd)
                step = linalg.solve(information, slope, assume_a="pos")
                trials = mode + step * 0.5 ** np.arange(10)[:, None]
                densities = self._log_density(kind, trials, sd)
                mode = trials[np.argmax(densities)]
                if step @ slope < 1e-4:
                    break
            marginal = densities.max() - np.linalg.slogdet(information)[1] / 2 - z**2 / 2
            nodes.append((marginal, sd, mode, np.linalg.inv(information)))
        return nodes

    def _derivatives(
        self, kind: int, values: np.ndarray, sd: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        data = self.exposure
        splines, covariates = data.splines, data.covariates
        expected = data.expected(values)
        by_bin, by_subject = expected.sum(axis=0), expected.sum(axis=1)
        cross = covariates.T @ expected @ splines
        information = np.block(
            [
                [splines.T * by_bin @ splines, cross.T],
                [cross, covariates.T * by_subject @ covariates],
            ]
        )
        slope = data.events[kind] - np.append(by_bin @ splines, by_subject @ covariates)
        return slope - (values - data.centre[kind]) / sd**2, information + np.diag(sd**-2)

    def _draw(self, kind: int, count: int, rng: np.random.Generator) -> np.ndarray:
        nodes, proposals, log_weights = self._nodes[kind], [], []
        shares = special.softmax([node[0] for node in nodes])
        sizes = rng.multinomial(max(_PROPOSALS * count, _FEWEST_PROPOSALS), shares)
        for k in np.flatnonzero(sizes):
            _, sd, mode, covariance = nodes[k]
            root = np.linalg.cholesky((covariance + covariance.T) / 2)
            units = rng.standard_normal((sizes[k], len(mode)))  # made Student's t
            units /= np.sqrt(rng.chisquare(_TAIL_DOF, (sizes[k], 1)) / _TAIL_DOF)
            proposals.append(mode + units @ root.T)
            proposed = -(_TAIL_DOF + len(mode)) / 2 * np.log1p(np.sum(units**2, 1) / _TAIL_DOF)
            proposed += np.log(shares[k]) - np.log(root.diagonal()).sum()
            target = self._log_density(kind, proposals[-1], sd) - _GRID[k] ** 2 / 2
            log_weights.append(target - proposed)
        below = np.cumsum(special.softmax(np.concatenate(log_weights)))
        chosen = np.searchsorted(below, (rng.random() + np.arange(count)) / count * below[-1])
        return np.concatenate(proposals)[rng.permutation(chosen)]
