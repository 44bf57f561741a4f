"""Execute the notebooks, and keep their outputs small and free of this computer's paths.

    python notebooks/run.py [NOTEBOOK ...] [--out DIR]

By default every notebook is rewritten in place. With BAYES_VDMFPCA_QUICK=1 they run at a reduced
size, whose outputs are not worth keeping, so give --out. They run in a temporary folder, so the
study's published figures need an absolute path in BAYES_VDMFPCA_DATA.
"""

import argparse
import base64
import io
import re
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image

# A warning starts with the place that raised it, and ends with that line of code.
WARNING = re.compile(r"^\S.*?:\d+: (\w*Warning: .*\n)(?:  .*\n)?", re.MULTILINE)
NO_WIDGETS = re.compile(r"TqdmWarning: IProgress not found.*\n")


def tidy(output: nbformat.NotebookNode, name: str) -> None:
    if output.get("name") == "stderr":
        output["text"] = NO_WIDGETS.sub("", WARNING.sub(r"\1", output["text"]))
        for line in output["text"].splitlines():
            print(f"{name}: {line}", file=sys.stderr)
    if picture := output.get("data", {}).get("image/png"):
        image, smaller = Image.open(io.BytesIO(base64.b64decode(picture))), io.BytesIO()
        image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(smaller, "png")
        output["data"]["image/png"] = base64.b64encode(smaller.getvalue()).decode()


def execute(source: Path, target: Path) -> None:
    notebook = nbformat.read(source, as_version=4)
    with tempfile.TemporaryDirectory() as folder:  # for the files that a notebook writes
        client = NotebookClient(notebook, kernel_name="python3", record_timing=False)
        client.coalesce_streams = True
        inner = Path(folder, "notebooks")
        inner.mkdir()
        client.execute(cwd=inner)
    for cell in notebook.cells:
        cell.metadata.pop("execution", None)
        for output in cell.get("outputs", []):
            tidy(output, source.name)
        if "outputs" in cell:
            cell.outputs = [output for output in cell.outputs if output.get("text") != ""]
    nbformat.write(notebook, target)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("notebooks", nargs="*", type=Path)
    parser.add_argument("--out", type=Path, help="write the executed copies into this folder")
    args = parser.parse_args()
    for source in args.notebooks or sorted(Path(__file__).parent.glob("*.ipynb")):
        target = (args.out or source.parent) / source.name
        target.parent.mkdir(parents=True, exist_ok=True)
        execute(source, target)
        print(f"Wrote {target} ({target.stat().st_size // 1000} kB)")


if __name__ == "__main__":
    main()
