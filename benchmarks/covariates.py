"""Coverage of a true covariate effect, and false alarms for a null one."""

import numpy as np
import replicates
from replicates import inside

import bayes_vdmfpca as vd

POSITION = np.linspace(0, 1, 21)


def measure(_, seed, args):
    simulation = vd.simulate.with_covariates(random_seed=seed)
    model = vd.VDMFPCA(covariates=["severity", "unrelated", "group"])
    fit = replicates.fit(model, simulation.data, seed, args)
    lengths = np.quantile(simulation.data.domain_length, np.linspace(0.05, 0.95, 10))
    effects = fit.covariate_effects(lengths, POSITION)
    truth = simulation.truth.covariate_effects(lengths, POSITION)
    results = {}
    for name in ("severity", "group[treated]"):
        band = vd.bands(effects.sel(covariate=name), 0.9)
        results[f"{name}: 90% band covers"] = inside(band, truth.sel(covariate=name)).mean()
    null = effects.sel(covariate="unrelated")
    curves = inside(vd.bands(null, 0.95, simultaneous=True), 0).all(axis=-1)
    everywhere = vd.bands(null, 0.95, simultaneous=["variable", "domain_length", "position"])
    return results | {
        "null: a curve's 95% band excludes 0": 1 - curves.mean(),
        "null: the joint 95% band excludes 0": not inside(everywhere, 0).all(),
        **replicates.checks(fit),
    }


if __name__ == "__main__":
    args = replicates.parser(__doc__, replicates=20).parse_args()
    replicates.show(replicates.collect("covariates", ["with_covariates"], measure, args))
