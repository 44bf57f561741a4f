"""Write `api.md` from the package's signatures and docstrings."""

import inspect
import re
from functools import cached_property
from pathlib import Path

import bayes_vdmfpca as vd

PAGE = Path(__file__).with_name("api.md")
INTRODUCTION = """# API reference

Names that are not here are private. `help(name)` gives each argument in full. Unless it says
otherwise, a method of `Fit` returns an `xarray.DataArray` in your units, with `chain` and `draw`
before the dimensions named. `python docs/make_reference.py` writes this page.
"""


def row(name, member):
    summary = " ".join((inspect.getdoc(member) or "").split("\n\n")[0].split()).replace("``", "`")
    if isinstance(member, property | cached_property) or not callable(member):
        return f"| `{name}` | {summary} |"
    try:
        signature = inspect.signature(member)
    except ValueError:
        return f"| `{name}` | {summary} |"
    plain = [
        p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"
    ]
    text = str(signature.replace(parameters=plain, return_annotation=signature.empty))
    return f"| `{name}{re.sub(r'[|]', '/', text)}` | {summary} |"


def section(title, owner, names):
    rows = (row(name, getattr(owner, name)) for name in names)
    return "\n".join([f"## {title}", "", "| Name | Gives |", "|---|---|", *rows, ""])


def public(owner):
    return [name for name in dir(owner) if not name.startswith("_")]


def page():
    from bayes_vdmfpca._posterior.univariate import Univariate

    modules = [name for name in vd.__all__ if inspect.ismodule(getattr(vd, name))]
    built_elsewhere = {"Fit", "FunctionalData", "__version__", *modules}
    sections = [section("`vd`", vd, [name for name in vd.__all__ if name not in built_elsewhere])]
    for title, owner in [
        ("`vd.FunctionalData`", vd.FunctionalData),
        ("`vd.VDMFPCA`", vd.VDMFPCA),
        ("`vd.Fit`", vd.Fit),
        ("`fit.univariate(name)`", Univariate),
    ]:
        sections.append(section(title, owner, public(owner)))
    for name in modules:
        sections.append(section(f"`vd.{name}`", getattr(vd, name), getattr(vd, name).__all__))
    return "\n".join([INTRODUCTION, *sections])


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
