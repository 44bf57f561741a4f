import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_vdmfpca as vd
from bayes_vdmfpca._analyses.outcomes.sampling import sample
from bayes_vdmfpca._data.clusters import cluster_codes, cluster_column
from bayes_vdmfpca._files.privacy import without_free_text
from bayes_vdmfpca._inference import heavy_tails
from bayes_vdmfpca._inference.methods import Guide
from bayes_vdmfpca._pilot.problem import prepare

pytestmark = pytest.mark.filterwarnings("ignore::bayes_vdmfpca.ConvergenceWarning")
SAMPLE = ["chain", "draw"]


def test_the_band_of_the_mean_is_that_of_the_hospitals_means(fits):
    plain, aware = (fit.mean_function(5.0).mean("position").std(SAMPLE).item() for fit in fits)
    error = stats.sem(fits[1].data.subjects.groupby("hospital")["level"].mean())
    assert aware == pytest.approx(error, rel=0.3)
    assert plain < 0.6 * error


def test_the_steps_count_the_clusters(fits):
    plain, aware = (fit.steps().set_index("step") for fit in fits)
    assert "clusters" not in plain.index
    assert aware.loc["clusters", "size"] == 20
    assert "'hospital'" in aware.loc["clusters", "meaning"]


def width(table, name):
    return (table[f"{name}_upper"] - table[f"{name}_lower"]).iloc[-1]


@pytest.mark.parametrize(
    "spread",
    [
        lambda fit: fit.eigenvalues(5.0).sel(component=1).std(),
        lambda fit: fit.group_means("arm", 5.0).diff("group").mean("position").std(),
    ],
)
def test_other_bands_allow_for_the_hospitals(fits, spread):
    assert spread(fits[1]) > 1.3 * spread(fits[0])


@pytest.fixture(scope="module")
def thinned(fits):
    return [fit.thin(4) for fit in fits]


@pytest.mark.parametrize(
    "spread",
    [
        lambda fit: width(vd.report.group_differences(fit, "arm"), "difference"),
        lambda fit: width(vd.report.tercile_rates(fit, "death"), "rate"),
        lambda fit: width(vd.report.odds_ratios(fit, "death", 1), "odds_ratio"),
    ],
)
def test_tables_allow_for_the_hospitals(thinned, spread):
    assert spread(thinned[1]) > 1.3 * spread(thinned[0])


def test_a_regression_allows_for_the_hospitals(thinned):
    aware = thinned[1].regress("death", chains=1, draws=100, tune=60)
    after = aware.coefficient_function(5.0).mean("position").std()
    assert "'hospital'" in aware.summary()
    aware._trace = sample(aware._posterior, aware._sampler)
    assert after > 1.25 * aware.coefficient_function(5.0).mean("position").std()


def test_a_shared_file_has_no_name_of_a_cluster(thinned, tmp_path):
    thinned[1].save(tmp_path / "shared.nc", population_only=True)
    assert b"St Place" not in (tmp_path / "shared.nc").read_bytes()
    assert vd.load(tmp_path / "shared.nc").settings["cluster"] == "hospital"


def test_a_file_keeps_the_clusters_without_names_that_could_be_personal(cohort):
    data = cohort(who=["Name " + "x" * (k // 2) for k in range(200)])
    with pytest.warns(vd.DataWarning, match="Numbers that make the same groups stand in for 'who'"):
        saved = without_free_text(data, [], "who")
    assert saved.subjects["who"].dtype.kind == "i"
    np.testing.assert_array_equal(cluster_codes(saved, "who"), cluster_codes(data, "who"))


@pytest.mark.parametrize(
    ("columns", "settings", "message"),
    [
        ({}, {"cluster": "hospitals"}, "Did you mean 'hospital'"),
        ({"site": [None, *range(199)]}, {"cluster": "site"}, "missing for 1 subject"),
        ({"patient": [None, 1, *range(198)]}, {}, "missing for 1 subject.*cluster=False"),
        ({"site": np.arange(200) % 4}, {"cluster": "site"}, "too few clusters.*covariate"),
        ({}, {"cluster": "hospital", "covariates": ["hospital"]}, "both the cluster and"),
        (
            {"site": np.arange(200) // 10, "teaching": np.arange(200) < 20},
            {"cluster": "site", "covariates": ["teaching"]},
            "only one or two clusters",
        ),
    ],
)
def test_unusable_clusters_are_refused(cohort, columns, settings, message):
    with pytest.raises(vd.DataError, match=message):
        vd.VDMFPCA(**settings).check(cohort(**columns))


@pytest.mark.parametrize(
    ("name", "values", "found"),
    [
        ("patient", np.arange(200) // 2, True),
        ("PERSON_ID", np.arange(200) // 2, True),
        ("patient", np.arange(200), False),
        ("patient", np.arange(200) % 2, False),
        ("PT", np.arange(200) % 15, False),
    ],
)
def test_the_default_is_a_patient_with_several_stays(cohort, name, values, found):
    data = cohort(**{name: values})
    assert cluster_column(data, None) == (name if found else None)
    assert cluster_codes(data, False) is None


def test_the_patient_is_found_however_the_tables_name_it():
    stays = pd.DataFrame({"id": [1, 1, 2, 3], "stay": [1, 2, 3, 4], "in": [0, 10, 0, 0]})
    rows = stays.merge(pd.Series([1.0, 2.0], name="after"), how="cross")
    rows = rows.assign(time=rows["in"] + rows["after"], variable="x", value=np.arange(8.0))
    read = vd.FunctionalData.from_long
    for data in (
        read(rows, ["id", "stay"]),
        read(rows.rename(columns={"id": "PatientID"}), "stay"),
        read(rows.drop(columns=["stay", "in"]), "id", start="in", subjects=stays, stay_id="stay"),
    ):
        assert cluster_codes(data, None).tolist() == [0, 0, 1, 2]
    numbered_by_site = rows.assign(site=rows["stay"], patient=rows["id"])
    assert cluster_codes(read(numbered_by_site, ["site", "patient"]), None) is None


def test_a_specification_names_the_cluster_and_the_entry(tmp_path):
    path = tmp_path / "spec.toml"
    path.write_text('[model]\nentry = "joined"\n[report]\npatient_column = "who"\n')
    assert vd.load_spec(path).model().settings == vd.VDMFPCA(cluster="who", entry="joined").settings
    path.write_text('[model]\ncluster = false\n[report]\npatient_column = "who"\n')
    assert vd.load_spec(path).model().settings["cluster"] is False


def test_a_large_cohort_is_measured_on_whole_clusters_in_pieces(cohort, monkeypatch):
    model = vd.VDMFPCA(cluster="hospital", rank=1, n_length_basis=4, short_range=False)
    problem = prepare(cohort(), model._settings)
    guide = Guide.of(problem)

    def factor(**limits):
        for name, value in limits.items():
            monkeypatch.setattr(heavy_tails, name, value)
        widen = heavy_tails.measure_widening(problem, guide.prior, guide.fitted)
        return widen.factor(problem.structure, guide.prior, guide.some)

    whole = factor(_excess=lambda slopes, _: 0 * slopes)  # the tails have a sample of their own
    assert whole > 1.5
    assert factor(_MOST_SUBJECTS=75) == pytest.approx(whole, rel=1e-3)
    assert whole / 2 < factor(_ENOUGH_CLUSTERS=14) < 2 * whole  # so few say little of a variance
