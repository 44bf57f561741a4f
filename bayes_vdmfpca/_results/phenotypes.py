"""Classes of trajectories: the result of `Fit.phenotypes`."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from .._analyses.outcomes.columns import Column, decides, settled_column
from .._analyses.outcomes.terms import Adjustment, Columns, Outcome
from .._analyses.phenotypes import judging
from .._analyses.phenotypes.classes import Classes
from .._analyses.phenotypes.looks import Looks, Shapes, blinded, length_splines, look, one_draw
from .._analyses.phenotypes.mixture import Seen
from .._analyses.phenotypes.outcomes import log_odds
from .._base.atomic import PathLike
from .._base.errors import DataError, DataWarning, ModelWarning
from .._base.labels import evenly_spaced, marked
from .._base.parallel import Workers, working_with
from .._base.settings import probability, whole_number
from .._base.wording import counted, quoted
from .._components.lengths import FEWEST_SUBJECTS
from .._data.clusters import FEWEST_CLUSTERS, cluster_codes
from .._data.container import FunctionalData
from .._files import storage
from .._subjects.cohort import Cohort
from .cohorts import Cohorts

GROUP = "phenotypes"  # of a saved file
SAME = 0.75  # the overlap from which a class counts as found again
_N_DRAWS, _OUTCOME_DRAWS, _FUTURE_STRIDE, _MOST_CLASSES = 400, 50, 2, 20


def phenotypes(
    fit: Any, n_classes: int | None = None, random_seed: int | None = None
) -> "Phenotypes":
    """Find classes of trajectories, over all variables and all lengths.

    They are those of a mixture over the curves, less the effects of any covariates. No outcome
    plays a part, and neither does the ending.

    Parameters
    ----------
    n_classes : int, optional
        By default the fewest, from 1 to 6, whose held-out evidence is within a standard error of
        the best.
    random_seed : int, optional
        For the bands and the resamples; by default the fit's. The classes do not depend on it.

    Returns
    -------
    Phenotypes

    Raises
    ------
    DataError
        If the fit holds no subjects, or under 10 for each class.

    Warns
    -----
    ModelWarning
        If there are several classes, and they are not distinct.
    """
    count = None if n_classes is None else whole_number("n_classes", n_classes, 1, _MOST_CLASSES)
    seed = whole_number("random_seed", fit.random_seed if random_seed is None else random_seed, 0)
    if fit.data is None:
        raise DataError(
            "Finding classes needs subjects, and this fit was saved with population_only=True. If "
            "classes were saved with it, read them with load_phenotypes."
        )
    cohorts = fit._cohorts
    data, cohort = cohorts.cohort(None)
    shapes = Shapes.of(one_draw(cohorts.draws), cohort)
    looks = _looks(cohorts, shapes, cohort, cohort.length)
    result = Phenotypes(fit, _find(cohorts, shapes, looks, data, count, seed), looks)
    if result.n_classes > 1 and not result.distinct:
        count = int(result._classes.clouds.max()) + 1
        advice = f" To see whether those are groups, ask for n_classes={count}." * (count > 1)
        warnings.warn(result.verdict + advice, ModelWarning, stacklevel=2)
    return result


class Phenotypes:
    """Classes of trajectories. `Fit.phenotypes` and `load_phenotypes` return one.

    Classes are numbered from 1, by falling size. `data` takes new subjects, with no refit. Each
    result's attrs say whether the classes are ``distinct``, and hold the ``verdict``.

    Attributes
    ----------
    fit : Fit
    n_classes : int
    distinct : bool
        Whether there are several, and a valley parts each from every other. If not, they are
        slices of a cloud, whose borders are arbitrary.
    verdict : str
        The same, as a sentence.
    length_share : float
        How far the classes restate the length, from 0 to 1: the share of the uncertainty about a
        subject's class that its length alone removes.
    """

    def __init__(self, fit: Any, classes: Classes, looks: Looks | None = None) -> None:
        self.fit, self._cohorts, self._classes, self._own = fit, fit._cohorts, classes, looks
        self.n_classes, self.length_share = len(classes.mode), classes.length_share
        self.distinct, self.verdict = _judged(classes)
        self._index = pd.RangeIndex(1, self.n_classes + 1, name="phenotype")
        self._marks = {"distinct": int(self.distinct), "verdict": self.verdict}
        self._population = self._cohorts.thin(_N_DRAWS).population

    def summary(self) -> pd.DataFrame:
        """By phenotype: the ``subjects`` labelled so, their mean ``probability`` of it, the class's
        ``share`` of the cohort, and its ``median_length``."""
        own = self._classes
        columns = {"subjects": own.sizes, "probability": own.confidence}
        return self._table(columns | {"share": own.shares.mean(0), "median_length": own.lengths})

    def evidence(self) -> pd.DataFrame:
        """By number of classes: the ``gain`` in held-out log density over one class, how far that
        is ``below_best``, the ``se`` of the latter, and which number was ``used``."""
        index = pd.RangeIndex(1, len(self._classes.evidence) + 1, name="n_classes")
        table = pd.DataFrame(self._classes.evidence, index, ["gain", "below_best", "se"])
        table.attrs = self._population.marks | self._marks
        return table.assign(used=index == self.n_classes)

    def valleys(self) -> pd.DataFrame:
        """For each pair of classes, the probability of a valley between them. It needs 0.5."""
        return pd.DataFrame(self._classes.valleys, self._index, self._index.rename("other"))

    def stability(self) -> pd.DataFrame:
        """By phenotype, its mean ``overlap`` with the classes found afresh in 10 resamples.

        The overlap is Jaccard's index, and a class is ``stable`` from 0.75. It is computed on first
        use, and takes about twice as long as the search.
        """
        if (overlap := (own := self._classes).stability) is None:
            data, _, looks = self._subjects(None)
            with working_with(Workers(self._population.cores)):
                overlap = judging.stability(
                    own.mode, looks, _clusters(self._cohorts, data), own.seed
                )
            self._classes = replace(own, stability=overlap)
        return self._table({"overlap": overlap, "stable": overlap >= SAME})

    def probabilities(self, data: FunctionalData | None = None) -> xr.DataArray:
        """Over (subject, phenotype), with no draws. A censored stay's are averaged over the lengths
        that it may come to have."""
        return self._probabilities(*self._subjects(data))

    def provisional_probabilities(self, data: FunctionalData) -> xr.DataArray:
        """For open stays, as `FunctionalData.cut` gives: those of the stay once finished."""
        data, cohort = self._cohorts.open_cohort(data)
        cohort = self._cohorts.with_futures(cohort, data.is_open, self._cohorts.trust)
        return self._probabilities(data, cohort, self._looks(cohort, cohort.length))

    def labels(self, data: FunctionalData | None = None) -> pd.Series:
        """Each subject's likeliest class. Do not compare outcomes by it: see `outcome_rates`."""
        chances = self.probabilities(data)
        labels = chances.idxmax("phenotype").to_series().astype(int).rename("phenotype")
        labels.attrs = chances.attrs
        return labels

    def shares(self) -> xr.DataArray:
        """Draws of each class's share of the cohort, over (phenotype)."""
        shares = self._population.label("share", self._classes.shares, phenotype=None)
        return shares.assign_attrs(self._marks)

    def mean_function(
        self, domain_length: ArrayLike | None = None, position: ArrayLike | None = None
    ) -> xr.DataArray:
        """Draws of the classes' means, over (phenotype, variable, domain_length, position).

        The arguments are those of `Fit.mean_function`. The means are at average covariates, and for
        a transformed variable they are medians.
        """
        population, shapes = self._population, self._classes.shapes
        lengths, fractions = population.grid(domain_length, position, self.n_classes)
        axes, variables = population.structure.axes, population.structure.variables
        common = np.stack([shapes.of_mean(population.at(one)) for one in lengths], axis=1)
        apart = length_splines(axes, lengths) @ self._classes.means - common[:, None]
        splines = (apart * shapes.sd @ shapes.vectors.T).reshape(
            *apart.shape[:3], len(variables), -1
        )
        values = splines.swapaxes(2, 3) @ axes.position(fractions).T
        values += population.standardised_means(lengths, fractions)[:, None]
        for j, variable in enumerate(variables):
            values[:, :, j] = variable.scaling.to_user(values[:, :, j])
        means = population.label_grid("mean", values, lengths, fractions, phenotype=None)
        return means.assign_attrs(self._marks)

    def outcome_rates(
        self,
        outcome: Column,
        *,
        event: Any = None,
        data: FunctionalData | None = None,
        ci_prob: float = 0.95,
    ) -> pd.DataFrame:
        """By phenotype, an outcome's ``rate``, with ``lower`` and ``upper``.

        They allow for uncertain membership and for clusters. ``labelled_rate`` is the plain rate
        among the subjects ``labelled`` so. `outcome` and `event` are as in `Fit.regress`, but the
        outcome has two values.
        """
        return self._regress("rate", np.eye(self.n_classes), outcome, None, event, data, ci_prob)

    def odds_ratios(
        self,
        outcome: Column,
        adjust: Columns = None,
        *,
        reference: int = 1,
        event: Any = None,
        data: FunctionalData | None = None,
        ci_prob: float = 0.95,
    ) -> pd.DataFrame:
        """By phenotype, the ``odds_ratio`` over class `reference`, with ``lower`` and ``upper``.

        They are adjusted for the columns `adjust`, and are otherwise as `outcome_rates`.
        """
        own = np.eye(self.n_classes)
        contrasts = own - own[whole_number("reference", reference, 1, self.n_classes) - 1]
        return self._regress("odds_ratio", contrasts, outcome, adjust, event, data, ci_prob)

    def replicate(self, data: FunctionalData) -> "Replication":
        """Search another cohort afresh for as many classes, and see whether they are these."""
        data, _, looks = self._subjects(data)
        own = self._classes
        theirs = _find(self._cohorts, own.shapes, looks, data, self.n_classes, own.seed)
        ours = Seen(own.mode, looks).chances
        overlap = judging.overlap(ours, Seen(theirs.mode, looks).chances)
        shares = {"share": ours.mean(axis=1), "fitted_share": own.shares.mean(axis=0)}
        table = self._table(shares | {"overlap": overlap, "found": overlap >= SAME})
        return Replication(table, bool(table["found"].all()), *_judged(theirs))

    def save(self, path: PathLike, population_only: bool = False, keep: Sequence[str] = ()) -> None:
        """Write the classes and their fit to one file, as `Fit.save` does.

        With `population_only` it holds nothing about single subjects, so each class needs 5.
        """
        if population_only:
            if (sizes := self._classes.sizes)[-1] < FEWEST_SUBJECTS:
                raise DataError(
                    f"A population-only file would show single subjects' curves: phenotype "
                    f"{len(sizes)} has {counted(sizes[-1], 'subject')}, and each needs "
                    f"{FEWEST_SUBJECTS}. Ask for fewer classes."
                )
            self.stability()  # which needs the subjects
        state, beside = self.fit._to_save(population_only), {GROUP: self._classes.to_fields()}
        storage.write(state, path, self._population.n_rotated, population_only, keep, beside)

    def __repr__(self) -> str:
        table = self.summary().drop(columns=["classes", "inference"]).round(2).to_string()
        length = f"\nThe length alone tells {self.length_share:.0%} of the class."
        failed = "\nThe fit behind them FAILED its checks." * (not self.fit.converged)
        return f"<Phenotypes>\n{self.verdict}\n{table}{length * (self.n_classes > 1)}{failed}"

    def _table(self, columns: dict[str, Any]) -> pd.DataFrame:
        kind = "distinct" if self.distinct else "slices" if self.n_classes > 1 else "one"
        table = pd.DataFrame(columns, self._index).assign(classes=kind)
        return marked(table, self._population.marks | self._marks)

    def _looks(self, cohort: Cohort, length: np.ndarray) -> Looks:
        return _looks(self._cohorts, self._classes.shapes, cohort, length)

    def _subjects(self, data: FunctionalData | None) -> tuple[FunctionalData, Cohort, Looks]:
        data, cohort = self._cohorts.cohort(data)
        if not (data is self.fit.data and self._cohorts.were_fitted(data)):
            return data, cohort, self._looks(cohort, cohort.length)
        self._own = self._own or self._looks(cohort, cohort.length)
        return data, cohort, self._own

    def _probabilities(self, data: FunctionalData, cohort: Cohort, looks: Looks) -> xr.DataArray:
        chances = Seen(self._classes.mode, looks).chances.T
        if some := cohort.take(np.flatnonzero(cohort.censored)) if cohort.futures else None:
            assert some.futures is not None
            futures = (self._looks(some, one) for one in some.futures.length.T[::_FUTURE_STRIDE])
            each = [Seen(self._classes.mode, one).chances.T for one in futures]
            chances[cohort.censored] = np.mean(each, axis=0)
        result = self._cohorts.label("probability", chances, data, phenotype=None)
        return result.assign_attrs(self._marks)

    def _regress(
        self,
        name: str,
        contrasts: np.ndarray,
        outcome: Column,
        adjust: Columns,
        event: Any,
        given: FunctionalData | None,
        ci_prob: float,
    ) -> pd.DataFrame:
        ci_prob, data = probability("ci_prob", ci_prob), self._cohorts.opened(given)
        values, covariates = settled_column(data, outcome), self._cohorts.state.settings.covariates
        if values.name in covariates or any(decides(data.subjects[x], values) for x in covariates):
            raise DataError(
                f"{quoted(values.name)} is a covariate of this fit, or follows from one. The "
                "classes are free of it, so any association would be false. Fit without it."
            )
        coded = Adjustment.of(data, adjust, Outcome.events(data, outcome, event))
        if missing := int(np.sum(~(known := coded.complete))):
            warnings.warn(
                f"This leaves out {counted(missing, 'subject')} of {data.n_subjects:,}, for whom "
                f"{quoted(values.name)}{' or a column to adjust for' * bool(coded.terms)} is "
                "missing.",
                DataWarning,
                stacklevel=3,
            )
        own, events = self._classes, coded.outcome.values[known]
        seen = Seen(own.mode, self._subjects(given)[2].take(known))
        draws = own.mixtures(evenly_spaced(np.arange(len(own.means)), _OUTCOME_DRAWS))
        clusters = pd.factorize(_clusters(self._cohorts, data)[known])[0]
        found = log_odds(seen, draws, events, coded.design, clusters, contrasts, ci_prob)
        found = (special.expit if name == "rate" else np.exp)(found.T)
        columns = dict(zip((name, "lower", "upper"), found, strict=True))
        if name == "rate":
            labelled = pd.Series(events).groupby(seen.chances.argmax(axis=0) + 1)
            columns |= {"labelled": labelled.size(), "labelled_rate": labelled.mean()}
        table = self._table(columns).fillna({"labelled": 0})
        table.attrs |= {"outcome": coded.outcome.label, "ci_prob": ci_prob}
        return table


@dataclass(frozen=True, repr=False, eq=False)
class Replication:
    """Whether classes are found again in another cohort. `Phenotypes.replicate` returns one.

    Attributes
    ----------
    table : pandas.DataFrame
        By phenotype: its ``share`` there and its ``fitted_share``; its ``overlap`` with the nearest
        class that was found there, as Jaccard's index; and whether that reaches 0.75, as ``found``.
    found : bool
        Whether every class was.
    distinct : bool
        Whether valleys part the classes that were found there.
    verdict : str
        The same, as a sentence.
    """

    table: pd.DataFrame
    found: bool
    distinct: bool
    verdict: str

    def __repr__(self) -> str:
        table = self.table.drop(columns="inference").round(2).to_string()
        count = f"{self.table['found'].sum()} of {len(self.table)}"
        return (
            f"<Replication>\nClasses found again: {count}.\n{table}\nIn that cohort: {self.verdict}"
        )


def _judged(classes: Classes) -> tuple[bool, str]:
    count, clouds = len(classes.mode), classes.clouds
    if count == 1:
        chosen = "There are no distinct groups: no number of classes did clearly better than one."
        return False, chosen if classes.chosen else "One class was asked for."
    if clouds.max() + 1 == count:
        return True, f"The {count} classes are distinct: a valley parts each from every other."
    if not clouds.any():
        return False, (
            f"The {count} classes are slices of one cloud, not distinct groups: no clear valley "
            "parts them."
        )
    parts = (" + ".join(map(str, np.flatnonzero(clouds == k) + 1)) for k in range(clouds.max() + 1))
    return False, (
        f"The {count} classes are not all distinct: some are slices of one cloud. Valleys part "
        f"only these sets: {'; '.join(parts)}."
    )


def _looks(cohorts: Cohorts, shapes: Shapes, cohort: Cohort, length: np.ndarray) -> Looks:
    axes, runner = cohorts.structure.axes, replace(cohorts.runner(), draws=one_draw(cohorts.draws))
    job, width = partial(look, shapes=shapes), len(shapes.sd) ** 2
    values = runner.by_subject(job, blinded(axes, cohort, length), width)[0]
    return Looks(values[..., 0].copy(), values[..., 1:].copy(), length_splines(axes, length))


def _clusters(cohorts: Cohorts, data: FunctionalData) -> np.ndarray:
    """The fit's. A cohort with too few of those, such as one hospital's, has its patients."""
    if (setting := cohorts.state.settings.cluster) is not False:
        for column in (setting if setting in data.subjects else None, None):
            codes = cluster_codes(data, column)
            if codes is not None and codes.max() + 1 >= min(FEWEST_CLUSTERS, len(codes) / 2):
                return codes
    return np.arange(data.n_subjects)


def _find(
    cohorts: Cohorts,
    shapes: Shapes,
    looks: Looks,
    data: FunctionalData,
    count: int | None,
    seed: int,
) -> Classes:
    length, n_draws = cohorts.cohort(data)[1].length, cohorts.draws.thin(_N_DRAWS).size
    with working_with(Workers(cohorts.population.cores)):
        return Classes.find(shapes, looks, length, _clusters(cohorts, data), count, n_draws, seed)
