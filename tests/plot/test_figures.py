"""What every figure promises, and that each draws the fit's own numbers."""

from dataclasses import replace

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.text import Text
from scipy.integrate import trapezoid

import bayes_vdmfpca as vd
from bayes_vdmfpca import plot
from bayes_vdmfpca._reading.exclusions import exclusions_frame
from bayes_vdmfpca._results.tables import makeup
from bayes_vdmfpca._results.tables.choices import few_subjects
from bayes_vdmfpca._results.tables.readings import hidden_residuals
from bayes_vdmfpca.plot._canvas import ORANGE, group_colours

TESTED_ELSEWHERE = {"coefficient_curves", "coefficient_surface", "calibration", "ending_means"}
TESTED_ELSEWHERE |= {"cohort_flow", "prior_curves", "transport"}
TESTED_ELSEWHERE |= {"cluster_curves", "component_comparison", "level_components", "level_shares"}
TESTED_ELSEWHERE |= {"phenotype_curves", "phenotype_membership", "phenotype_outcomes"}
ARGUMENTS = {
    "risk": lambda fit: [3, fit.data.cut(60), 24],
    "score_densities": lambda fit: ["unit"],
    "subject": lambda fit: [3],
    "forecast": lambda fit: [3, fit.data.cut(60)],
}


def words(axes):
    figure = np.ravel(axes)[0].figure
    return " ".join(" ".join(text.get_text().split()) for text in figure.findobj(Text))


def average(draws):
    return draws.mean(("chain", "draw")).to_numpy().squeeze()


def has_line(ax, values):
    drawn = (np.asarray(line.get_ydata(), dtype=float) for line in ax.lines)
    return any(y.shape == np.shape(values) and np.allclose(y, values) for y in drawn)


@pytest.mark.parametrize("name", sorted(set(plot.__all__) - TESTED_ELSEWHERE))
def test_a_figure_is_labelled_whole_and_changes_no_setting(fit, name):
    before = dict(matplotlib.rcParams)
    level = {} if name in ("records", "checks") else {"ci_prob": 0.9}
    axes = getattr(plot, name)(fit, *ARGUMENTS.get(name, lambda fit: [])(fit), **level)
    figure = np.ravel(axes)[0].figure
    figure.draw_without_rendering()  # "$x_$" would raise here, if it were taken for TeX
    assert dict(matplotlib.rcParams) == before
    assert all(
        ax.get_xlabel() and ax.get_ylabel() and ax.get_title("left") for ax in np.ravel(axes)
    )
    if level:
        assert "90%" in words(axes) and "Approximate" in words(axes)
    drawn, page = figure.get_tightbbox(), figure.bbox_inches.padded(0.01)
    assert page.contains(drawn.x0, drawn.y0) and page.contains(drawn.x1, drawn.y1)
    key = figure.legends[0].get_window_extent()
    assert not any(key.overlaps(ax.get_tightbbox()) for ax in figure.axes)


def test_given_axes_are_used_and_their_figure_is_left_alone(fit):
    figure, axes = plt.subplots(1, 3, figsize=(9, 3))
    assert list(plot.mean_curves(fit, ax=axes[:2])) == list(axes[:2])
    assert plot.explained_variance(fit, [100, 200], ax=axes[2]) is axes[2]
    assert plt.get_fignums() == [figure.number]
    assert tuple(figure.get_size_inches()) == (9, 3) and not figure.legends
    assert "95%" in axes[2].get_legend().get_title().get_text()


def test_mean_curves_are_the_posterior_mean_and_band_in_the_users_units(fit):
    (ax,) = plot.mean_curves(fit, [200], variables="SpO2", ci_prob=0.8)
    band = vd.bands(fit.mean_function([200]).sel(variable="SpO2"), 0.8).squeeze()
    assert has_line(ax, band["mean"]) and ax.lines[0].get_xdata()[-1] == 200
    outline = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert np.allclose([outline.min(), outline.max()], [band["lower"].min(), band["upper"].max()])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Time since the start (h)", "SpO2 (%)")


def test_groups_of_a_covariate_still_differ_by_its_effect(fit):
    means = fit.group_means("sex", 200)
    pooled = (means * means["n"]).sum("group") / fit.n_subjects
    assert np.allclose(average(pooled), average(fit.mean_function(200)), rtol=0.01)
    shifted, people = fit.data.to_frame(), fit.data.subjects
    is_male = shifted["subject"].map(people["sex"]) == "male"
    shifted.loc[is_male & (shifted["variable"] == "SpO2"), "value"] -= 3
    data = vd.FunctionalData.from_long(
        shifted, start=0, end="domain_length", subjects=people.reset_index()
    )
    moved = (fit.group_means("sex", 200, data=data) - means).sel(variable="SpO2")
    assert average(moved).mean(axis=1) == pytest.approx([0, -3], abs=0.2)
    assert plot.mean_curves(fit, [150, 300], by="sex").shape == (2, 4)


def test_heat_maps_hold_the_mean_and_the_half_width(fit):
    ((mean, width),) = plot.mean_surface(fit, [300, 150], variables="SpO2")
    band = vd.bands(fit.mean_function([150, 300]).sel(variable="SpO2"))
    assert np.allclose(mean.collections[0].get_array(), band["mean"])
    assert np.allclose(width.collections[0].get_array(), (band["upper"] - band["lower"]) / 2)


def test_components_of_a_log_variable_act_on_the_log_scale(fit):
    step = (fit.eigenfunctions(200) * np.sqrt(fit.eigenvalues(200))).sel(component=2)
    step, mean = step.sel(variable="$x_$"), fit.mean_function(200).sel(variable="$x_$")
    ((ax,),) = plot.eigenfunctions(fit, 200, components=2, variables="$x_$", per_sd=True)
    assert has_line(ax, average(step)) and "log" in ax.get_ylabel()
    ((ax,),) = plot.modes_of_variation(fit, 200, components=2, variables="$x_$", n_sd=2)
    assert has_line(ax, average(mean * np.exp(-2 * step))) and "log" not in ax.get_ylabel()


def test_score_correlation_and_covariate_effects_are_the_fits(fit):
    matrix = fit.score_covariance([150, 300], n_components=1).to_numpy()
    correlation = matrix[..., 0, 1] / np.sqrt(matrix[..., 0, 0] * matrix[..., 1, 1])
    assert has_line(plot.score_covariance(fit, [150, 300])[0], correlation.mean(axis=(0, 1)))
    assert len(plot.score_covariance(fit, [150, 300], correlation=False)) == 3
    ((ax,),) = plot.covariate_effects(fit, 200, covariates="sex", variables="SpO2")
    assert has_line(ax, average(fit.covariate_effects(200).sel(variable="SpO2")))
    assert ax.get_title("left") == "sex: male against female"


def test_a_variable_fitted_on_logs_has_a_log_axis(fit):
    scales = [ax.get_yscale() for ax in plot.mean_curves(fit, 200, variables=["$x_$", "SpO2"])]
    assert scales == ["log", "linear"]


def test_death_has_one_colour_wherever_it_stands():
    for labels, place in ((["death", "transplant"], 0), (["0", "1"], 1), (["a", "b", "Died"], 2)):
        colours = group_colours(labels)
        assert colours[place] == ORANGE and len(set(colours)) == len(labels)


def test_variables_shares_are_their_parts_of_the_weighted_norm(fit):
    curves = fit.eigenfunctions(200).sel(component=1).squeeze("domain_length")
    parts = 200 * trapezoid(curves**2, curves["position"]) * list(fit.weights.values())
    (ax,) = plot.variable_shares(fit, 200, components=1)
    widths = sorted(bar.get_width() for bar in ax.patches)
    assert widths == pytest.approx(sorted(parts.mean(axis=(0, 1))), abs=0.01)


def test_of_many_variables_the_leading_ones_are_drawn(fit, monkeypatch):
    monkeypatch.setattr(makeup, "MOST_VARIABLES", 1)
    leading = makeup.variable_shares(fit, fit.lengths.median).mean(("chain", "draw"))
    for number, name in enumerate(leading.idxmax("variable").values[:2], start=1):
        ((ax,),) = plot.eigenfunctions(fit, 200, components=number)
        assert ax.get_title("left").replace("\\", "").endswith(name) and "1 of 2" in words(ax)
    assert plot.eigenfunctions(fit, 200, components=1, variables=fit.variables).shape == (2, 1)


def test_the_flow_diagram_adds_up(fit):
    lines = [
        ("window", "end is missing", "", 9, 4),
        ("min_readings", "fewer than 3 readings", "SpO2", 5, 3),
        ("ranges", "outside 0 to 1", "SpO2", 7, 0),
    ]
    text = words(plot.cohort_flow(vd.Fit(replace(fit._state, exclusions=exclusions_frame(lines)))))
    facts = [
        "67 stays in",
        "7 left out",
        "4: end is",
        "3: fewer than 3 readings of SpO2",
        "60 stays analysed",
    ]
    assert [fact for fact in facts if fact not in text] == [] and "outside" not in text


def test_lengths_with_few_subjects_are_marked(fit):
    lengths = fit.lengths
    assert few_subjects(fit, np.array([lengths.median, lengths.longest])).tolist() == [False, True]
    assert "Under 10 subjects" not in words(plot.mean_curves(fit, lengths.median))
    assert "Under 10 subjects" in words(plot.mean_curves(fit, lengths.longest))
    assert any(patch.get_hatch() for patch in plot.explained_variance(fit).patches)


def test_components_that_are_not_separated_are_dashed(fit):
    length = fit.lengths.longest
    apart = fit.eigenvalues([200, length])["separated"].to_numpy()
    assert apart.any() and not apart.all()
    for ax, flags in zip(plot.eigenfunctions(fit, [200, length])[0], apart, strict=True):
        curves = [line for line in ax.lines if len(line.get_xdata()) > 2]
        assert [line.get_linestyle() == "-" for line in curves] == flags.tolist()


def test_a_failed_fit_says_so_on_its_figures(fit):
    failed = vd.Fit(replace(fit._state, problems=("R-hat is too large.",)))
    assert "FAILED" in words(plot.mean_curves(failed))


def test_scores_show_every_subject_or_say_who_is_missing(fit):
    ax = plot.scores(fit, "unit")
    points = np.vstack([one.get_offsets() for one in ax.collections[2:]])
    table = fit.score_table().query("component == 1")
    assert np.allclose(np.sort(points[:, 0]), np.sort(table["standardized"]))
    assert all(f"{name} (n = 20)" in words(ax) for name in ("missing", "_a", r"\$b_\$"))
    assert "A random 25 of 60" in words(plot.scores(fit, "age", max_subjects=25))
    assert "Window length" in plot.scores(fit, components=2).get_xlabel()


def test_densities_integrate_to_one_and_count_missing_values(fit):
    ax = plot.score_densities(fit, "unit")
    curves = [line for line in ax.lines if len(line.get_xdata()) > 100]
    assert np.allclose([trapezoid(c.get_ydata(), c.get_xdata()) for c in curves], [1, 1], atol=0.02)
    assert "20 with no value" in words(ax)


def test_a_subject_is_drawn_beside_the_typical_curve_for_its_covariates(fit):
    own = fit.data.select(subjects=[3])
    ax = plot.subject(fit, 3)[fit.variables.index("SpO2")]
    assert has_line(ax, own.to_frame().query("variable == 'SpO2'")["value"])
    given = {"sex": own.subjects["sex"].iloc[0]}
    typical = fit.mean_function(own.domain_length, np.linspace(0, 1, 161), covariates=given)
    assert has_line(ax, average(typical.sel(variable="SpO2")))


def test_the_fan_widens_after_the_time_reached(fit):
    fan, lasting = plot.forecast(fit, 3, fit.data.cut(60), until=200, variables="SpO2")
    time, value = fan.collections[0].get_paths()[0].vertices.T
    assert np.ptp(value[time == 200]) > 1.3 * np.ptp(value[time == 30])
    chance = lasting.lines[0].get_ydata()
    assert chance[0] == 1 and np.all(np.diff(chance) <= 1e-12) and chance[-1] < 0.9


def test_residuals_are_standard_normal_only_if_the_model_is_right(fit):
    assert hidden_residuals(fit)["residual"].std() == pytest.approx(1, abs=0.12)
    frame, people = fit.data.to_frame(), fit.data.subjects.reset_index()
    frame.loc[frame["variable"] == "SpO2", "value"] += (
        8 * np.resize([1, -1], len(frame))[frame["variable"] == "SpO2"]
    )
    jagged = vd.FunctionalData.from_long(frame, start=0, end="domain_length", subjects=people)
    assert hidden_residuals(fit, jagged).query("variable == 'SpO2'")["residual"].std() > 1.3


def test_a_population_model_draws_new_subjects_and_asks_for_them(fit):
    bare = vd.Fit(replace(fit._state, data=None))
    with pytest.raises(vd.DataError, match="population_only"):
        plot.scores(bare)
    only = fit.data.select("SpO2", [3])
    assert "No readings of" in words(plot.subject(bare, 3, data=only))
    assert "no readings" in words(plot.residual_check(bare, data=only))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda fit: plot.mean_curves(fit, variables="HR"), ValueError, "no variable 'HR'"),
        (
            lambda fit: plot.mean_curves(fit, by="domain_length", covariates={}),
            ValueError,
            "as they",
        ),
        (lambda fit: plot.mean_curves(fit, data=fit.data), ValueError, "needs by"),
        (lambda fit: plot.mean_curves(fit.data), TypeError, "fit must be"),
        (lambda fit: plot.mean_curves(fit, ci_prob=95), ValueError, "between 0 and 1"),
        (lambda fit: plot.eigenfunctions(fit, components=0), ValueError, "from 1 to 3"),
        (lambda fit: plot.modes_of_variation(fit, [100, 200]), ValueError, "one length"),
        (lambda fit: plot.scores(fit, "sax"), vd.DataError, "not a column"),
        (lambda fit: plot.covariate_effects(fit, covariates="age"), ValueError, "among"),
        (lambda fit: plot.subject(fit, 999), vd.DataError, "not in the data"),
        (lambda fit: plot.forecast(fit, 3, fit.data.cut(60), until=50), ValueError, "after"),
    ],
)
def test_bad_input_is_named_before_any_figure_opens(fit, call, error, message):
    with pytest.raises(error, match=message):
        call(fit)
    assert not plt.get_fignums()


def test_too_few_axes_are_refused(fit):
    with pytest.raises(ValueError, match="2 panels, but ax holds 1"):
        plot.mean_curves(fit, ax=plt.gca())
