"""How much the curves' error grows when 1% of readings are replaced by values 8 SD off."""

import numpy as np
import replicates

import bayes_vdmfpca as vd

DESIGNS = {
    "paper, noise 1": lambda seed: vd.simulate.paper(100, 1.0, random_seed=seed),
    "paper, noise 0.1": lambda seed: vd.simulate.paper(100, 0.1, random_seed=seed),
    "sign_changing": lambda seed: vd.simulate.sign_changing(random_seed=seed),
    "sparse": lambda seed: vd.simulate.sparse(random_seed=seed),
}


def error(simulation, frame, seed, args):
    data = vd.FunctionalData.from_long(
        frame, start=0, end="domain_length", subjects=simulation.subjects
    )
    curves = replicates.fit(vd.VDMFPCA(), data, seed, args).thin(100).predict_mean(frame)
    return vd.simulate.armse(curves, simulation.truth.predict(frame), frame)


def measure(design, seed, args):
    simulation, rng = DESIGNS[design](seed), np.random.default_rng(seed)
    frame = simulation.frame
    shift = np.zeros(len(frame))
    spoilt = rng.choice(len(frame), len(frame) // 100, replace=False)
    shift[spoilt] = rng.choice([-8.0, 8.0], len(spoilt))
    clean, results = error(simulation, frame, seed, args), {}
    for label, sd in [
        ("SD of the readings", frame.groupby("variable")["value"].transform("std")),
        ("SD of the noise", frame["variable"].map(simulation.truth.noise_sd).astype(float)),
    ]:
        growth = (
            error(simulation, frame.assign(value=frame["value"] + shift * sd), seed, args) / clean
        )
        results |= {f"{name} growth, 8 {label}": ratio - 1 for name, ratio in growth.items()}
    return results


if __name__ == "__main__":
    parser = replicates.parser(__doc__, replicates=3)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    args = parser.parse_args()
    replicates.show(replicates.collect("wild_readings", args.designs, measure, args))
