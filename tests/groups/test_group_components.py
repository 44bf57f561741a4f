import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import optimize, stats

import bayes_vdmfpca as vd
from bayes_vdmfpca._analyses.frame import Altered, Reduced, factor_of, field_prior

DRAWS = ["chain", "draw"]


def test_a_turn_is_found_and_the_components_are_aligned(site_fit, cohort):
    found = vd.compare_components(site_fit, "arm", 1, data=cohort(1, 300, turn=30))
    assert found.differ and "differ by more than chance" in repr(found)
    assert found.angle(10).mean() == pytest.approx(30, abs=7)
    first = found.eigenfunctions(10).mean(DRAWS).sel(component=1)
    assert (first.sel(variable="a") > 0).all()
    assert found.eigenvalues(10).dims == ("chain", "draw", "group", "component", "domain_length")
    assert vd.plot.component_comparison(found).shape == (2, 1)
    plt.close("all")


def test_means_lengths_and_variances_alone_are_no_difference(site_fit, cohort):
    data = cohort(2, 300, stretch=2.0, lowers=1.0, shortens=0.3)
    found = vd.compare_components(site_fit, "arm", 1, data=data)
    assert not found.differ and found.angle(10).mean() < 12
    control, treated = found.eigenvalues(10).mean(DRAWS).squeeze()
    assert 2.4 < treated / control < 6


def test_groups_with_no_lengths_in_common_are_refused(site_fit):
    with pytest.raises(vd.DataError, match="hardly any length in common"):
        vd.compare_components(site_fit, site_fit.data.subjects["end"].gt(10).rename("long"))
    with pytest.raises(vd.DataError, match="must be fewer"):
        vd.compare_components(site_fit, "arm", 16)


def test_an_altered_covariance_against_dense_algebra():
    rng, n, size = np.random.default_rng(0), 4, 3
    design, readings = rng.normal(size=(n, 5, size)), rng.normal(size=(n, 5, 1))
    along, mean, field = (0.3 * rng.normal(size=x) for x in [(n, 4), (n, size), (4, 6)])
    weighted = np.linalg.solve(np.eye(5) + design @ design.mT, design).mT
    subjects = Reduced((weighted @ readings)[..., 0], weighted @ design, along, np.empty(0))

    def covariances(flat):
        seen = design @ factor_of(flat.reshape(field.shape), along)
        return np.eye(5) + seen @ seen.mT

    def dense(flat, mean=mean):
        parts = zip(readings[..., 0], design, mean, covariances(flat), strict=True)
        return sum(stats.multivariate_normal.logpdf(y, x @ m, c) for y, x, m, c in parts)

    altered, flat = Altered(subjects, field), field.ravel()
    assert altered.log_likelihood(mean) == pytest.approx(dense(flat) - dense(0 * flat, 0 * mean))
    scores = altered.scores(altered.slope - (altered.precision @ mean[..., None])[..., 0])
    np.testing.assert_allclose(
        (along.T @ scores).ravel(), optimize.approx_fprime(flat, dense), atol=1e-5
    )
    slopes = [(covariances(flat + 1e-6 * step) - covariances(flat)) / 1e-6 for step in np.eye(24)]
    solved = np.linalg.solve(covariances(flat), slopes)
    fisher = np.einsum("anij,bnji->ab", solved, solved) / 2
    np.testing.assert_allclose(altered.information() - field_prior(6), fisher, atol=1e-5)
