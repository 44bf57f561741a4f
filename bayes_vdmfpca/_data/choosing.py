"""Which subjects a selection or a split takes."""

from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from .._base.errors import DataError
from .._base.settings import whole_number
from .._base.wording import listing, quoted, tidy
from .._reading.table import cell_text


def chosen_subjects(people: pd.DataFrame, subjects: Any) -> np.ndarray:
    """A mask over a subjects table, from some ids or from a mask."""
    ids = people.index
    if "subject" in getattr(subjects, "indexes", ()):  # as in a comparison of scores
        subjects = subjects.to_series()
    if isinstance(subjects, pd.Series) and pd.api.types.infer_dtype(subjects) == "boolean":
        subjects = subjects if _in_order(subjects, people) else _by_id(subjects, ids)
    if hasattr(subjects, "to_numpy") or isinstance(subjects, np.ndarray):
        subjects = np.asarray(subjects).tolist()
    single = isinstance(subjects, str) or not isinstance(subjects, Iterable)
    items = [subjects] if single else list(subjects)
    if items and all(isinstance(item, bool | np.bool_) for item in items):
        if len(items) != len(ids):
            raise DataError(f"The mask has {len(items):,} entries for {len(ids):,} subjects.")
        mask = np.array(items, dtype=bool)
    else:
        found = ids.astype(str).get_indexer([tidy(cell_text(item)) for item in items])
        if (found < 0).any():
            unknown = (item for item, place in zip(items, found, strict=True) if place < 0)
            raise DataError(f"These subjects are not in the data: {listing(unknown, 5)}.")
        mask = np.isin(np.arange(len(ids)), found)
    if not mask.any():
        raise DataError("The selection holds no subject.")
    return mask


def _in_order(mask: pd.Series, people: pd.DataFrame) -> bool:
    """Whether a mask with row numbers is, row for row, a condition on the column of its name."""
    table = people.assign(subject=people.index)
    if mask.index.name or mask.name not in table or list(mask.index) != list(range(len(table))):
        return False
    shares = mask.astype(float).groupby(table[mask.name].to_numpy()).mean()
    # On a column of many values, any mask would pass for a choice among them. Few are thresholds.
    plain = len(shares) <= len(mask) / 4 or shares.diff().abs().sum() <= 1
    return plain and shares.isin([0, 1]).all()


def _by_id(mask: pd.Series, ids: pd.Index) -> pd.Series:
    """A mask in the order of `ids`. Its index must hold them, since its own order may be any."""
    index = mask.index.map(cell_text)
    # Row numbers can include every id by chance.
    numbered = mask.index.name is None and mask.index.dtype.kind in "iu" and len(mask) != len(ids)
    if numbered or not index.is_unique or not ids.astype(str).isin(index).all():
        raise DataError(
            "A mask of subjects must have every subject's id in its index, once. Make it from "
            "data.subjects, or from your own table after set_index with the column of ids. If it "
            "is in the order of data.subject_ids, pass mask.to_numpy()."
        )
    mask = mask.set_axis(index)[ids.astype(str)]
    if mask.isna().any():
        raise DataError("The mask of subjects must be True or False for every subject.")
    return mask


def held_out_subjects(
    subjects: pd.DataFrame, held_out: Any, by: str | None, random_seed: Any
) -> np.ndarray:
    """A random mask over the subjects, which keeps together those that agree in column `by`."""
    if by is None:
        group = np.arange(len(subjects))
    elif by not in subjects.columns or subjects[by].isna().any():
        raise DataError(
            f"by must name a column of the subjects table ({listing(subjects.columns)}) that has "
            f"no missing values, not {quoted(by)}."
        )
    else:
        group = pd.factorize(subjects[by])[0]
    if isinstance(random_seed, float):
        random_seed = whole_number("random_seed", random_seed, 0)
    n_groups, count = int(group.max()) + 1, 0
    if isinstance(held_out, float) and held_out.is_integer() and held_out > 1:
        held_out = int(held_out)
    if isinstance(held_out, Integral) and not isinstance(held_out, bool):
        count = int(held_out)
    elif isinstance(held_out, Real) and 0 < float(held_out) < 1:
        count = min(max(round(float(held_out) * n_groups), 1), n_groups - 1)
    if not 0 < count < n_groups:
        raise DataError(
            "held_out must be a fraction between 0 and 1, or a count, that leaves some of the "
            f"{n_groups:,} {'subjects' if by is None else 'groups'} on each side, "
            f"not {quoted(held_out)}."
        )
    return np.isin(group, np.random.default_rng(random_seed).permutation(n_groups)[:count])
