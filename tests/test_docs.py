"""The manual's code runs, and prints what the manual shows."""

import inspect
import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import ordlr

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md"]
PAGES += sorted([*(ROOT / "docs").glob("*.md"), *(ROOT / "docs" / "guides").glob("*.md")])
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
        assert target.startswith("pictures/") or (page.parent / target).exists()


def readme_calls():
    """Return each call in the README's table. A bare keyword is added to the first call."""
    text = (ROOT / "README.md").read_text("utf-8").split("## Your own data")[1].split("\n## ")[0]
    first, *others = re.findall(r"`([^`]*[(=~][^`]*)`", text[text.index("|") : text.rindex("|")])
    calls = [first]
    for code in others:
        if code.startswith('"'):
            code = f"ordlr.trend({code}, data)"
        calls.append(code if code.startswith("ordlr.") else f"{first[:-1]}, {code})")
    return calls


@pytest.mark.parametrize("call", readme_calls())
def test_each_row_of_the_readmes_table_runs(call):
    rng = np.random.default_rng(0)
    row = np.arange(240)
    data = pd.DataFrame({"dose": row % 2, "tank": row // 2 % 4, "site": row // 80, "fish": 10})
    data = data.assign(region=row // 40, psu=row // 20 % 2, weight=rng.uniform(1, 3, 240))
    for name in ("pain", "age_band", "sex", "dead", "none", "mild", "severe", "q1", "q2"):
        data[name] = rng.integers(0, 4, 240)
    for name in ("before", "after"):
        data[name] = rng.integers(0, 4, 240)
    data["age"] = rng.normal(50, 10, 240)
    if "levels=" in call:
        data["dose"] = data["dose"].map({0: "low", 1: "high"})
    if "count=" in call:
        data = data.head(2)
    names = {"ordlr": ordlr, "data": data, "items": ["q1", "q2"]}
    found = eval(call, names)
    assert len(str(found.report() if hasattr(found, "report") else found)) > 100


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


def test_trend_explains_each_of_its_arguments():
    entries = dict(re.findall(r"^(\w+) : .*\n +(.*)", inspect.getdoc(ordlr.trend), re.MULTILINE))
    assert set(inspect.signature(ordlr.trend).parameters) <= set(entries)
    assert not any(text.startswith("As in") for text in entries.values())


def test_the_reference_has_every_method_and_attribute_of_the_results():
    page = (ROOT / "docs" / "reference" / "OrderedLoglinearResults.md").read_text("utf-8")
    results = ordlr.OrderedLoglinear.from_table([[30, 10], [20, 20]]).fit()
    public = {name for name in dir(results) if not name.startswith("_")}
    assert public <= set(re.findall(r"(?:Results\.|`)(\w+)", page))


def test_the_citation_is_of_this_version():
    assert f"\nversion: {ordlr.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
