"""Curves of any length as features for scikit-learn. It needs the extra ``sklearn``."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ._base.errors import DataError, MissingExtra
from ._base.labels import as_times, curve_points
from ._base.settings import whole_number
from ._base.wording import counted, listing
from ._components.draws import Draws
from ._components.eigen import Components
from ._data.container import FunctionalData, require_data
from ._estimator import VDMFPCA
from ._subjects import moments
from ._subjects.cohort import Cohort
from ._subjects.finished_stays import Points, by_length, expectations, to_user

try:
    from sklearn.base import BaseEstimator, TransformerMixin
    from sklearn.utils import check_array, check_random_state
    from sklearn.utils.validation import check_is_fitted
except ImportError as error:
    raise MissingExtra("This needs scikit-learn: pip install scikit-learn") from error

__all__ = ["VDMFPCATransformer", "as_frames"]
_N_DRAWS = 16  # over which a subject's exact conditional means are averaged


class VDMFPCATransformer(TransformerMixin, BaseEstimator):
    """Turns each subject's readings into a row of features. They describe finished records.

    `X` is a list with an item for each subject, a 3-D array shaped (subjects, variables, times), or
    a `FunctionalData`. An item is a DataFrame, indexed by time and with a column for each variable,
    whose window runs from 0 to its last index. Or it is an array shaped (variables, times), read at
    0, 1, 2, ..., whose window ends at its last reading. NaN marks a gap.

    Parameters
    ----------
    n_components : int, optional
        How many scores there are; by default as in `VDMFPCA`. Curves are cut down to the mean and
        so many components; by default they are whole.
    features : {"curves", "scores"}
        The fitted curves at `n_positions` fractions of the window, and log T. Or the standardised
        scores.
    n_positions : int
        They are the middles of so many equal parts of the window.
    method : {"laplace", "nuts"}
    random_state : int or numpy.random.RandomState, optional
    weights, covariates, cluster, transforms, bounds, rank, n_basis, n_length_basis
        As in `VDMFPCA`. Columns about the subjects need a `FunctionalData`.
    short_range, record_noise, outliers, covariance_varies, priors
        As in `VDMFPCA`.
    accept : list of str
        Doubts about lists and arrays that you have found right, as in `FunctionalData.from_long`.
    cores : int, optional
        By default, all that the process may use.

    Attributes
    ----------
    fit_ : Fit
    """

    def __init__(
        self,
        n_components: int | None = None,
        *,
        features: str = "curves",
        n_positions: int = 6,
        method: str = "laplace",
        random_state: Any = None,
        weights: str | Mapping[str, float] = "variance",
        covariates: Sequence[str] = (),
        cluster: str | bool | None = None,
        transforms: Mapping[str, Any] | None = None,
        bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
        rank: int | Mapping[str, int] | None = None,
        n_basis: int | None = None,
        n_length_basis: int | None = None,
        short_range: bool = True,
        record_noise: bool = True,
        outliers: bool = True,
        covariance_varies: bool = True,
        priors: Mapping[str, float] | None = None,
        accept: Sequence[str] = (),
        cores: int | None = None,
    ) -> None:
        self.n_components, self.features, self.n_positions = n_components, features, n_positions
        self.method, self.random_state, self.weights = method, random_state, weights
        self.covariates, self.cluster, self.transforms = covariates, cluster, transforms
        self.bounds, self.rank, self.n_basis = bounds, rank, n_basis
        self.n_length_basis, self.short_range = n_length_basis, short_range
        self.record_noise, self.outliers = record_noise, outliers
        self.covariance_varies, self.priors = covariance_varies, priors
        self.accept, self.cores = accept, cores

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = tags.input_tags.allow_nan = True
        return tags

    def fit(self, X: Any, y: Any = None) -> "VDMFPCATransformer":
        """Fit the model to the subjects of `X`. `y` is not used."""
        if self.features not in ("curves", "scores"):
            raise ValueError(f"features must be 'curves' or 'scores', not {self.features!r}.")
        count = whole_number("n_positions", self.n_positions, 1)
        known = VDMFPCA().settings
        model = VDMFPCA(**{name: one for name, one in self.get_params().items() if name in known})
        seed = check_random_state(self.random_state).randint(2**31 - 1)
        data = _cohort(X, self.accept)
        fit = model.fit(data, self.method, cores=self.cores, random_seed=seed, progressbar=False)
        self.fit_, self._position = fit, (np.arange(count) + 0.5) / count
        return self

    def transform(self, X: Any) -> np.ndarray:
        """The features, shaped (subjects, features), in the order of `X`."""
        check_is_fitted(self)
        cohorts = self.fit_._cohorts
        cohort = cohorts.cohort(_cohort(X, self.accept, self.fit_.variables))[1]
        runner, components = cohorts.runner(n_draws=_N_DRAWS), cohorts.population.components
        if self.features == "scores":
            job = partial(moments.scores, components=components)
            return runner.by_subject(job, cohort, components.count**2)[..., 1].mean(axis=0)
        along = None if self.n_components is None else components
        job = partial(_curves, position=self._position, along=along)
        curves = runner.by_subject(job, cohort, len(self._position))[0]
        return np.column_stack([curves, np.log(cohort.length)])

    def inverse_transform(self, X: Any) -> list[pd.DataFrame]:
        """For each row of features, its curves at the positions, as a frame indexed by time.

        Scores do not hold the length, so theirs are the curves of a stay of the median length.
        """
        count, values = len(self.get_feature_names_out()), check_array(X)
        fit, position = self.fit_, self._position
        if values.shape[1] != count:
            raise ValueError(f"X has {counted(values.shape[1], 'feature')}, not {count}.")
        if self.features == "curves":
            lengths = np.exp(values[:, -1])
            curves = values[:, :-1].reshape(len(values), len(fit.variables), -1)
        else:
            lengths, sample = np.full(len(values), fit.lengths.median), ["chain", "draw"]
            modes = fit.eigenfunctions(lengths[0], position) * fit.eigenvalues(lengths[0]) ** 0.5
            curves = np.tensordot(values, modes.mean(sample).to_numpy()[:, :, 0], 1)
            means = fit.mean_function(lengths[0], position).mean(sample).to_numpy()[:, 0]
            for j, name in enumerate(fit.variables):
                curves[:, j] = fit.link(name, fit.link(name, means[j]) + curves[:, j], inverse=True)
        return [
            pd.DataFrame(own.T, pd.Index(position * length, name="time"), fit.variables)
            for own, length in zip(curves, lengths, strict=True)
        ]

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Such as "HR@0.25" and "log_length", or "score1". `input_features` is not used."""
        check_is_fitted(self)
        if self.features == "scores":
            return np.array([f"score{k + 1}" for k in range(self.fit_.n_components)], dtype=object)
        names = [f"{name}@{at:.3g}" for name in self.fit_.variables for at in self._position]
        return np.array([*names, "log_length"], dtype=object)


def as_frames(data: FunctionalData) -> list[pd.DataFrame]:
    """A cohort as a list of frames, which scikit-learn can split into folds.

    Parameters
    ----------
    data : FunctionalData
        Finished stays.

    Returns
    -------
    list of pandas.DataFrame
        In the order of ``data.subjects``. Each ends with a row of NaN at the end of its window.
    """
    rows = _finished(require_data(data)).to_frame()
    if "limit" in rows:
        raise DataError("A frame cannot hold readings that are known only as limits, such as <5.")
    rows["repeat"] = rows.groupby(["subject", "variable", "time"], observed=True).cumcount()
    ends = pd.DataFrame({"subject": data.subject_ids, "time": data.domain_length, "repeat": np.inf})
    wide = rows.pivot(index=list(ends), columns="variable", values="value")
    wide = wide.reindex(wide.index.union(pd.MultiIndex.from_frame(ends)), columns=data.variables)
    return [wide.loc[subject].droplevel("repeat") for subject in data.subject_ids]


def _curves(
    draws: Draws, cohort: Cohort, position: np.ndarray, along: Components | None
) -> np.ndarray:
    """Posterior means of whole curves, or of their part `along` some components."""
    points = Points(*curve_points(cohort.length, draws.structure.n_variables, position))
    if along is None:
        return expectations(draws, cohort, points).reshape(1, len(cohort), -1)
    variable, time = (part.reshape(len(cohort), -1) for part in points[1:])
    out = np.empty(time.shape)
    for at, _, subjects in by_length(draws, cohort):
        vectors = along.decompose(at).vectors
        for i, subject in subjects:
            scores = subject.moments(along.scale[:, None] * vectors)[0]
            kept = ((vectors @ scores[..., None])[..., 0] / along.scale).reshape(
                *at.noise_sd.shape, -1
            )
            out[i] = subject.spline_curves(kept, variable[i], time[i]).mean(axis=0)
    return to_user(draws, variable[0], out)[None]


def _finished(data: FunctionalData) -> FunctionalData:
    if count := int(data.is_open.sum()):
        raise DataError(
            f"These features describe finished records and know their lengths, but there are open "
            f"stays ({count:,}). For those, see `Fit.risk` and `Fit.provisional_scores`."
        )
    return data


def _cohort(X: Any, accept: Sequence[str], names: Sequence[str] | None = None) -> FunctionalData:
    """Subjects are numbered in the order of `X`. Arrays take the `names` of the fit's variables."""
    if isinstance(X, FunctionalData):
        return _finished(X)
    if isinstance(X, pd.DataFrame) or not np.iterable(X) or not (items := list(X)):
        raise DataError(
            "X must be a list with a DataFrame or an array for each subject, a 3-D array, or a "
            "FunctionalData. Read a table of all subjects with FunctionalData.from_wide."
        )
    frames = [_frame(item, i, names) for i, item in enumerate(items)]
    rows = pd.concat(frames, keys=range(len(frames)), names=["subject", "time"])
    long = rows.melt(var_name="variable", value_name="reading", ignore_index=False).dropna()
    long = long.reset_index()
    long["end"] = np.array([frame.index.max() for frame in frames])[long["subject"]]
    seen = [name for name in rows if rows[name].notna().any()]
    data = FunctionalData.from_long(
        long, value="reading", start=0, end="end", variables=seen, accept=accept
    )
    if len(lost := pd.RangeIndex(len(frames)).difference(data.subject_ids)):
        raise DataError(f"The items {listing(lost, 5)} of X have no usable reading or window.")
    return data


def _frame(item: Any, place: int, names: Sequence[str] | None) -> pd.DataFrame:
    if not isinstance(item, pd.DataFrame):
        if np.ndim(item) != 2 or (names and len(item) != len(names)):
            raise DataError(
                f"Item {place} of X must be a DataFrame, or an array shaped "
                f"({len(names) if names else 'variables'}, times). Its shape is {np.shape(item)}."
            )
        columns = names or [f"x{j + 1}" for j in range(len(item))]
        item = pd.DataFrame(np.ma.asarray(item, dtype=float).filled(np.nan).T, columns=columns)
        item = item.loc[: item.last_valid_index()]
    time = as_times(item.index, "h")
    if not (item.notna().any(axis=None) and np.all(time >= 0) and 0 < time.max() < np.inf):
        raise DataError(
            f"Item {place} of X needs a reading, and times that count from 0 and end after it."
        )
    return item.set_axis(time).rename(columns=str)
