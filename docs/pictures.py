"""A Sphinx extension that draws the manual's pictures, so that none can go stale.

A page shows one as ``![what it shows](pictures/NAME.png)``. It is the figure that the page's own
code has just drawn, or else the one that the function NAME in `drawings` returns.
"""

import contextlib
import io
import re
from pathlib import Path

import drawings
import matplotlib.pyplot as plt

PICTURE = r"!\[[^\]]*\]\(pictures/(\w+)\.png\)"
CODE_OR_PICTURE = re.compile(rf"```python\n(.*?)```\n|{PICTURE}", re.DOTALL)


def figures_of(text):
    """Run a page's code, and yield the name and the figure of each of its pictures."""
    scope = {}
    for code, name in CODE_OR_PICTURE.findall(text):
        if code:
            plt.close("all")
            with contextlib.redirect_stdout(io.StringIO()):
                exec(code, scope)
        elif hasattr(drawings, name):
            yield name, getattr(drawings, name)()
        else:
            yield name, plt.figure(plt.get_fignums()[-1])
    plt.close("all")


def draw_pictures(app, page, source):
    """Save a page's pictures in a folder beside it, just before Sphinx reads the page."""
    if re.search(PICTURE, source[0]):
        folder = Path(app.env.doc2path(page)).with_name("pictures")
        folder.mkdir(exist_ok=True)
        for name, figure in figures_of(source[0]):
            figure.savefig(folder / f"{name}.png", dpi=130)


def setup(app):
    """Register that with Sphinx."""
    plt.switch_backend("agg")
    app.connect("source-read", draw_pictures)
