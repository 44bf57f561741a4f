"""Draw the README's picture: python docs/images/make_components.py [--method laplace]"""

import argparse
from pathlib import Path

import bayes_vdmfpca as vd


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", choices=["nuts", "laplace"], default="nuts")
    method = parser.parse_args().method
    fit = vd.VDMFPCA().fit(vd.simulate.ward(random_seed=1).data, method, random_seed=1)
    figure = vd.plot.eigenfunctions(fit, per_sd=True)[0, 0].figure
    figure.suptitle("How stays on a simulated ward differ, for three lengths of stay T")
    figure.savefig(Path(__file__).with_name("components.png"), dpi=85)


if __name__ == "__main__":
    main()
