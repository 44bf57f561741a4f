"""What `speed.py` times: read a table, fit with defaults, reconstruct the readings and save."""

import json
import sys
import time
from pathlib import Path

import bayes_vdmfpca as vd

folder, method, began = Path(sys.argv[1]), sys.argv[2], []
if method == "nuts":
    from bayes_vdmfpca._inference.nuts import chains

    def run_chain(*arguments, run=chains.run_chain):
        began.append(time.time())
        return run(*arguments)

    chains.run_chain = run_chain

data = vd.read_table(
    folder / "readings.csv", start=0, end="domain_length", subjects=folder / "subjects.csv"
)
fit = vd.VDMFPCA().fit(data, method, random_seed=1, progressbar=False)
fit.thin(200).predict_mean(data.to_frame())
fit.save(folder / "fit.nc")
print(json.dumps(began))
