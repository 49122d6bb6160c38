"""The public surface, and the direction of imports."""

import ast
import graphlib
import inspect
from collections import Counter, defaultdict
from pathlib import Path

import pytest
from statsmodels.base.model import LikelihoodModel, LikelihoodModelResults

import ordlr

PACKAGE = Path(ordlr.__file__).parent
LAYERS = ["_common", "_math", "_inference", "_input", "_interface"]

# Programs depend on these for good: add to them with care, and never take one away.
PUBLIC = {
    ordlr.ChiBarSquared: "cdf from_cov isf mean method ppf rvs sf sf_se var weights weights_se",
    ordlr.ContrastResults: "plot summary summary_frame",
    ordlr.PhiDivergence: "",
    ordlr.OrderedLoglinear: "direction exog formula from_pairs from_proportions from_table order",
    ordlr.OrderedLoglinearResults: """contrasts converged critical_values deviance df_model
        df_resid divergence_tests fitted fitted_null fittedvalues llnull nobs null_distribution
        observed odds_ratios params plot_divergence plot_fit probabilities resid_deviance
        resid_pearson resid_response summary2 test_goodness_of_fit test_homogeneity test_ranks
        test_strict_order effect_sizes plot_trend probability_bands step_down summary_frame
        test_pooled test_scores test_trend test_unordered mle_retvals plot_shift
        test_proportional_odds test_adaptive test_interaction report""",
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_from_those_before_it(layer):
    banned = [f"ordlr.{later}" for later in LAYERS[LAYERS.index(layer) + 1 :]]
    banned += ["pandas", "patsy"] if layer in LAYERS[:3] else []
    for path in (PACKAGE / layer).rglob("*.py"):
        assert [name for name in imports(path) if name.startswith(tuple(banned))] == [], path


@pytest.mark.parametrize(
    ("folder", "banned"),
    [
        ("_interface/report", ["testing", "resampling"]),
        (
            "_inference/resampling",
            ["testing", "sampling", "alternatives", "fitted_table", "outcome"],
        ),
    ],
)
def test_wording_runs_no_test_and_resampling_knows_only_arrays(folder, banned):
    banned = tuple(f"ordlr._inference.{name}" for name in banned)
    for path in (PACKAGE / folder).glob("*.py"):
        assert [name for name in imports(path) if name.startswith(banned)] == [], path


def test_only_the_driver_asks_for_a_tail():
    users = [
        path.name
        for path in PACKAGE.rglob("*.py")
        if "ordlr._inference.resampling.tails.tail" in imports(path)
    ]
    assert users == ["driver.py"]


def dotted(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)


MODULES = {dotted(path).removesuffix(".__init__"): path for path in PACKAGE.rglob("*.py")}


def test_imports_have_no_cycle():
    graph = {name: set(imports(path)) & set(MODULES) - {name} for name, path in MODULES.items()}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(MODULES)


def folder_graph(edges):
    """Lift each import to the two entries, of one directory, that it passes between."""
    graph = defaultdict(set)
    for importer, imported in edges:
        here, there = importer.split("."), imported.split(".")
        for depth in range(1, min(len(here), len(there)) + 1):
            if here[:depth] != there[:depth]:
                graph[tuple(here[:depth])].add(tuple(there[:depth]))
                break
    return graph


def test_folders_do_not_import_each_other_in_a_circle():
    edges = [
        (name, imported)
        for name, path in MODULES.items()
        for imported in imports(path)
        if imported in MODULES
    ]
    order = list(graphlib.TopologicalSorter(folder_graph(edges)).static_order())
    assert order.index(("ordlr", "_interface", "report")) < order.index(
        ("ordlr", "_interface", "model")
    )


def test_a_circle_of_folders_is_found_where_no_modules_form_one():
    edges = [("p.model.a", "p.report.b"), ("p.report.c", "p.model.d")]
    with pytest.raises(graphlib.CycleError):
        graphlib.TopologicalSorter(folder_graph(edges)).prepare()


def nodes(kind):
    for path in MODULES.values():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, kind):
                yield path, node


def test_no_two_classes_have_one_name():
    names = Counter(node.name for _, node in nodes(ast.ClassDef))
    assert [name for name, n in names.items() if n > 1] == []


def test_a_number_in_a_comparison_has_a_name():
    plain = (0, 0.5, 1, 2, 3)  # a half, and the counts of sides, axes and levels
    bare = [
        f"{path.name}: {ast.unparse(comparison)}"
        for path, comparison in nodes(ast.Compare)
        for node in ast.walk(comparison)
        if isinstance(node, ast.Constant) and type(node.value) in (int, float)
        if node.value not in plain
    ]
    assert bare == []


def test_public_names_are_listed_and_documented():
    assert [name for name in dir(ordlr) if not name.startswith("_")] == ordlr.__all__
    assert all(inspect.getdoc(getattr(ordlr, name)) for name in ordlr.__all__)


@pytest.mark.parametrize("cls", PUBLIC, ids=lambda cls: cls.__name__)
def test_public_members(cls):
    bases = [base for base in (LikelihoodModel, LikelihoodModelResults) if issubclass(cls, base)]
    own = {name for name in dir(cls) if not name.startswith("_")}.difference(*map(dir, bases))
    assert own == set(PUBLIC[cls].split())
    assert all(inspect.getdoc(getattr(cls, name)) for name in own)
