"""A change of units changes the results only by the factors that it must."""

import numpy as np
import pytest

import bayes_vdmfpca as vd


@pytest.mark.slow
def test_minutes_and_fahrenheit_give_the_same_curves_and_shares():
    ward = vd.simulate.ward(30, random_seed=2).frame
    other = ward.assign(
        time=ward["time"] * 60,
        value=ward["value"].mask(ward["variable"] == "Temp", ward["value"] * 1.8 + 32),
    )
    first, second = (
        vd.VDMFPCA(n_components=2, rank=2).fit(
            vd.FunctionalData.from_long(frame),
            method="laplace",
            draws=20,
            chains=1,
            random_seed=1,
            progressbar=False,
        )
        for frame in (ward, other)
    )
    curves = second.reconstruct().copy()
    curves.loc[{"variable": "Temp"}] = (curves.sel(variable="Temp") - 32) / 1.8
    np.testing.assert_allclose(curves, first.reconstruct(), atol=0.01)
    np.testing.assert_allclose(
        second.explained_variance_ratio(), first.explained_variance_ratio(), atol=0.001
    )
    scores = first.scores().to_numpy()
    np.testing.assert_allclose(second.scores() / np.sqrt(60), scores, atol=0.01 * scores.std())
