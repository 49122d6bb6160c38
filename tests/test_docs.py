"""The manual's code runs, and prints what the manual shows."""

import inspect
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import ordlr

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# A python block, and the text block after it if its output is shown.
EXAMPLE = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    text, scope = page.read_text(encoding="utf-8"), {}
    for code, shown in EXAMPLE.findall(text):
        exec(code, scope)
        assert capsys.readouterr().out.split() == shown.split()
    plt.close("all")
    for target in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / target).exists()


@pytest.mark.parametrize("name", ordlr.__all__)
def test_every_public_name_has_a_page(name):
    assert f":: ordlr.{name}\n" in (ROOT / "docs" / "reference" / f"{name}.md").read_text("utf-8")
    assert f"(reference/{name}.md)" in (ROOT / "docs" / "api.md").read_text("utf-8")


def test_every_method_of_the_results_has_an_example():
    results = ordlr.OrderedLoglinear.from_table([[30, 10], [20, 20]]).fit()
    inequalities = ordlr.fit_inequalities(([1.0], [[1.0]]), [[1]])
    returned = results, results.contrasts(), results.step_down(), results.test_trend(), inequalities
    refusing = ("initialize", "t_test_pairwise")
    lacking = [
        method.__qualname__
        for value in returned
        for name, method in inspect.getmembers(type(value), inspect.isfunction)
        if method.__module__.startswith("ordlr") and not name.startswith("_")
        if name not in refusing and ">>> " not in method.__doc__
    ]
    assert lacking == []
