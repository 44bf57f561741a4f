"""The site's configuration. Its source folder is the repository's root, so that links between
pages work the same on the site as among the files. `make docs` builds it."""

import shutil

import bayes_vdmfpca

project, release = "bayes-vdmfpca", bayes_vdmfpca.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = [
    "README.md",
    "CHANGELOG.md",
    "docs/*.md",
    "models/README.md",
    "notebooks/*.ipynb",
]
exclude_patterns = [".*", "build", "demo-output"]

html_theme, html_title, html_show_copyright = "furo", project, False
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
myst_fence_as_directive = ["math"]
nb_execution_mode = "off"  # the notebooks keep their outputs, and the tests run them

default_role = "py:obj"
autodoc_default_options = {"members": True, "inherited-members": "BaseException, Generic"}
autodoc_member_order, autodoc_typehints = "groupwise", "none"
napoleon_google_docstring, napoleon_use_ivar, napoleon_use_rtype = False, True, False

CONTENTS = """
```{toctree}
:hidden:
:glob:
:caption: Manual
docs/guide
docs/data
docs/doubts
docs/charted
docs/endings
docs/groups
docs/clusters
docs/levels
docs/phenotypes
docs/review
docs/command-line
docs/reading-results
models/README
docs/*
CHANGELOG
```

```{toctree}
:hidden:
:glob:
:caption: Notebooks
notebooks/quick_start
notebooks/*
```
"""


def add_contents(app, name, source):
    if name == root_doc:  # a site has no page for a folder
        source[0] = source[0].replace("](notebooks)", "](notebooks/quick_start.ipynb)") + CONTENTS


def add_front_page(app, error):
    if error is None:
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app):
    app.connect("source-read", add_contents)
    app.connect("build-finished", add_front_page)
