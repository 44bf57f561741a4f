"""The whole analysis of a cohort, and all that is kept of it. Nothing kept is one subject's."""

from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np
from scipy import special
from scipy.sparse import csgraph

from ..._base.errors import DataError
from ..._base.wording import counted
from ..._components.lengths import two_digits
from .judging import HeldOut
from .looks import Looks, Shapes
from .mixture import Mixture, Seen, climb
from .search import modes
from .spread import draw

MOST_TRIED, FEWEST_EACH = 6, 10  # classes; and subjects for each
SURE = 0.5  # the probability at which a valley is believed


@dataclass(frozen=True)
class Classes:
    shapes: Shapes
    mode: Mixture
    means: np.ndarray  # draws of the mode's
    gates: np.ndarray  # the same
    shares: np.ndarray  # (draw, class)
    evidence: np.ndarray  # `HeldOut.evidence`
    valleys: np.ndarray  # `HeldOut.valleys`
    sizes: np.ndarray  # by class, the subjects for whom it is the likeliest
    confidence: np.ndarray  # their mean probability of it
    lengths: np.ndarray  # by class, its median length, rounded
    length_share: float
    chosen: bool  # whether the evidence chose their number
    seed: int
    stability: np.ndarray | None = None

    @classmethod
    def find(
        cls,
        shapes: Shapes,
        looks: Looks,
        length: np.ndarray,
        clusters: np.ndarray,
        count: int | None,
        n_draws: int,
        seed: int,
    ) -> "Classes":
        most = count or min(MOST_TRIED, max(len(length) // FEWEST_EACH, 1))
        if len(length) < FEWEST_EACH * most:
            raise DataError(
                f"Each class needs {FEWEST_EACH} subjects, so {FEWEST_EACH * most} in all, and the "
                f"cohort has {counted(len(length), 'subject')}."
            )
        held_out = HeldOut(looks, clusters, most)
        evidence = held_out.evidence()
        fewest = int(np.argmax(evidence[:, 1] <= evidence[:, 2])) + 1
        seen = climb(modes(looks, count or fewest)[-1], looks)
        sizes = np.bincount(seen.chances.argmax(axis=0), minlength=len(seen.mixture))
        order = np.lexsort((-seen.chances.sum(axis=1), -sizes))
        seen, sizes = Seen(seen.mixture.reordered(order), looks), sizes[order]
        draws, shares = draw(seen, clusters, n_draws, np.random.default_rng(seed))
        sure = np.bincount(seen.chances.argmax(axis=0), seen.chances.max(axis=0), len(sizes))
        medians = [
            np.quantile(length, 0.5, weights=w + 1e-12, method="inverted_cdf") for w in seen.chances
        ]
        return cls(
            shapes,
            seen.mixture,
            np.array([one.means for one in draws]),
            np.array([one.gates for one in draws]),
            shares,
            evidence,
            held_out.valleys(seen),
            sizes,
            sure / np.where(sizes, sizes, np.nan),
            np.array([two_digits(one) for one in medians]),
            _length_share(seen),
            count is None,
            seed,
        )

    @property
    def clouds(self) -> np.ndarray:
        """By class, a number that it shares with those from which no valley parts it. Valleys
        count only if the classes describe held-out subjects better than one class does."""
        parted = (self.valleys >= SURE) & (self.evidence[len(self.mode) - 1, 0] > 0)
        return csgraph.connected_components(~parted)[1]

    def mixtures(self, rows: np.ndarray) -> list[Mixture]:
        return [replace(self.mode, means=self.means[i], gates=self.gates[i]) for i in rows]

    def to_fields(self) -> dict[str, Any]:
        own = asdict(self)
        return own.pop("shapes") | {f"mode_{k}": v for k, v in own.pop("mode").items()} | own

    @classmethod
    def from_fields(cls, saved: dict[str, Any]) -> "Classes":
        shapes = Shapes(*(saved[one.name] for one in fields(Shapes)))
        mode = Mixture(*(saved[f"mode_{one.name}"] for one in fields(Mixture)))
        return cls(shapes, mode, *(saved[one.name] for one in fields(cls)[2:]))


def _length_share(seen: Seen) -> float:
    """How much of the entropy of the class is gone once the length is known."""
    shares = np.exp(seen.mixture.log_shares(seen.splines))
    before, after = special.entr(shares.mean(axis=1)).sum(), special.entr(shares).sum(axis=0).mean()
    return float(1 - after / before) if len(shares) > 1 else 0.0
