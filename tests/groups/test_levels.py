import matplotlib.pyplot as plt
import numpy as np
import pytest

import bayes_vdmfpca as vd
from bayes_vdmfpca.report._request import Study
from bayes_vdmfpca.report._sections.levels import levels as section_of

DRAWS = ["chain", "draw"]


@pytest.fixture(scope="module")
def levels(site_fit):
    return site_fit.levels(draws=150)


def test_the_share_is_that_of_an_analysis_of_variance_of_the_true_levels(levels, site_fit):
    table = site_fit.data.subjects
    residual = table["level"] - np.polyval(
        np.polyfit(x := np.log(table["end"]), table["level"], 1), x
    )
    by_site = residual.groupby(table["site"], observed=True)
    between = by_site.mean().var() - by_site.var().mean() / 10
    share = levels.share(10).sel(variable="a")
    assert share.mean() == pytest.approx(between / (residual.var() + 0.8**2 / 12), abs=0.08)
    assert levels.converged and "20 clusters by 'site'" in repr(levels)


def test_the_levels_add_up_to_about_the_whole(levels, site_fit):
    parts = (levels.between, levels.within, site_fit)
    between, within, whole = (
        (x.eigenvalues(10) / x.explained_variance_ratio(10)).mean().item() for x in parts
    )
    assert between + within == pytest.approx(whole, rel=0.15)
    norms = (levels.between.eigenfunctions(10) ** 2).sum("variable").integrate("position") * 10
    np.testing.assert_allclose(norms, 1, atol=0.02)


def test_each_clusters_curve_is_its_own_shrunk(levels, site_fit):
    frame = site_fit.data.to_frame().query("variable == 'b'")
    plain = frame.groupby(frame["subject"].map(site_fit.data.subjects["site"]).astype(str))[
        "value"
    ].mean()
    curves = levels.cluster_curves(10, clusters=list(plain.index)).sel(variable="b")
    found = curves.mean([*DRAWS, "position", "domain_length"])
    assert np.corrcoef(found, plain)[0, 1] > 0.95
    assert 0.6 < np.polyfit(plain, found, 1)[0] < 1


def test_labels_that_mean_nothing_get_little_even_if_many_subjects_are_alone(site_fit, cohort):
    data = cohort(1, 300)
    data.subjects["site"] = (
        data.subjects["site"].astype(str).where(np.arange(300) < 200, data.subject_ids.astype(str))
    )
    found = site_fit.levels(data, draws=100)
    assert len(found.sizes) == 120 and found.share(10).mean() < 0.07


def test_it_needs_clusters_with_several_subjects(site_fit, ending_fit):
    with pytest.raises(vd.DataError, match="no clusters"):
        ending_fit.levels()
    with pytest.raises(vd.DataError, match="several subjects"):
        site_fit.levels(site_fit.data.select(subjects=site_fit.data.subject_ids[:40:2]))


@pytest.mark.parametrize("show_ids", [False, True])
def test_the_report_names_clusters_only_when_asked(levels, site_fit, show_ids):
    (section,) = section_of(Study(site_fit, show_ids=show_ids), levels)
    assert "between clusters of 'site'" in section.findings[0]
    figures = [block for block in section.blocks if block.kind == "figures"]
    *_, axes = [block.plots[0]() for block in figures[-1 if show_ids else 0 :]]
    assert any("site 3" in x.get_text() for x in axes[0, 1].get_xticklabels()) == show_ids
    plt.close("all")
