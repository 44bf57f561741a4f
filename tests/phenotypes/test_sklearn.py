import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import bayes_vdmfpca as vd

pytest.importorskip("sklearn")
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

from bayes_vdmfpca.sklearn import VDMFPCATransformer, as_frames

pytestmark = pytest.mark.filterwarnings("ignore::bayes_vdmfpca.ConvergenceWarning")
SMALL = {"rank": 2, "n_basis": 8, "n_length_basis": 4, "short_range": False, "cores": 1}


def record(rng, level):
    length = rng.uniform(10, 30)
    time = np.sort(rng.uniform(0, length, 8))
    curves = level + 0.5 * rng.normal(size=2) + np.outer(time / length, rng.normal(size=2))
    frame = pd.DataFrame(curves + 0.2 * rng.normal(size=curves.shape), time, ["b", "a"])
    return frame.reindex([*time, length])


@pytest.fixture(scope="module")
def X():
    rng = np.random.default_rng(0)
    return [record(rng, 3 * (i % 2)) for i in range(40)]


@pytest.fixture(scope="module")
def fitted(X):
    return VDMFPCATransformer(random_state=0, **SMALL).fit(X)


def variant(fitted, **settings):
    return pickle.loads(pickle.dumps(fitted)).set_params(**settings)


def test_features_are_the_fitted_curves_and_the_log_length(fitted, X):
    table = variant(fitted).set_output(transform="pandas").transform(X)
    assert list(table)[:2] == ["b@0.0833", "b@0.25"]
    np.testing.assert_allclose(np.exp(table["log_length"]), [one.index[-1] for one in X])
    curves = fitted.fit_.reconstruct(position=[0.75]).mean(["chain", "draw"])
    np.testing.assert_allclose(table["a@0.75"], curves.sel(variable="a")[:, 0], atol=0.06)


@pytest.mark.parametrize("settings", [{}, {"features": "scores"}, {"n_components": 3}])
def test_a_subject_s_features_depend_on_it_alone(fitted, X, settings):
    transformer = variant(fitted, **settings)
    whole, some = transformer.transform(X), [11, 2, 2, 30]
    assert whole.shape == (40, len(transformer.get_feature_names_out()))
    np.testing.assert_allclose(transformer.transform([X[i] for i in some]), whole[some], atol=1e-9)
    np.testing.assert_allclose(transformer.transform([X[5][["a", "b"]]])[0], whole[5], atol=1e-9)


def test_every_form_of_input_gives_the_same_features(fitted, X):
    data = fitted.fit_.data
    np.testing.assert_allclose(fitted.transform(data), fitted.transform(X), atol=1e-9)
    np.testing.assert_allclose(fitted.transform(as_frames(data)), fitted.transform(X), atol=1e-9)
    padded = np.random.default_rng(1).normal(size=(2, 2, 20))
    padded[0, :, 14:] = np.nan
    frames = [pd.DataFrame(one.T, columns=["b", "a"]).dropna() for one in padded]
    np.testing.assert_allclose(fitted.transform(padded), fitted.transform(frames))


def test_inverse_transform_gives_curves(fitted, X):
    curves = fitted.inverse_transform(fitted.transform(X))
    assert curves[3].index[-1] == pytest.approx(X[3].index[-1] * 11 / 12)
    scores = variant(fitted, features="scores")
    for rebuilt in (curves, scores.inverse_transform(scores.transform(X))):
        levels = [[one["a"].mean() for one in frames] for frames in (rebuilt, X)]
        assert np.abs(np.subtract(*levels)).mean() < 0.3


def test_it_is_tuned_in_a_pipeline(X):
    pipeline = make_pipeline(VDMFPCATransformer(random_state=0, **SMALL), LogisticRegression())
    search = GridSearchCV(pipeline, {"vdmfpcatransformer__n_positions": [3]}, cv=2, refit=False)
    assert search.fit(X, np.arange(40) % 2).best_score_ > 0.9


def test_what_it_cannot_describe_is_refused(fitted, X):
    with pytest.raises(vd.DataError, match="finished records"):
        fitted.transform(fitted.fit_.data.cut(12))
    with pytest.raises(vd.DataError, match="Item 1 of X needs a reading"):
        fitted.transform([X[0], X[1] * np.nan])
    with pytest.raises(vd.DataError, match=r"shaped \(2, times\)"):
        fitted.transform([np.ones((12, 2))])
    with pytest.raises(vd.DataError, match="from_wide"):
        fitted.transform(X[0])
    with pytest.raises(NotFittedError):
        clone(fitted).transform(X)


@pytest.mark.parametrize(
    "check",
    [
        "estimator_cloneable",
        "estimator_repr",
        "estimator_tags_renamed",
        "valid_tag_types",
        "mixin_order",
        "no_attributes_set_in_init",
        "parameters_default_constructible",
        "do_not_raise_errors_in_init_or_set_params",
        "get_params_invariance",
        "set_params",
        "transformers_unfitted",
    ],
)
def test_scikit_learn_s_checks_that_need_no_flat_table(check):
    getattr(estimator_checks, f"check_{check}")("VDMFPCATransformer", VDMFPCATransformer())


def test_the_package_itself_does_not_import_scikit_learn():
    code = "import sys, bayes_vdmfpca; sys.exit('sklearn' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
