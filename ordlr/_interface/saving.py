"""Pickles that outlive the package's layout.

Every saved object is reduced to versioned built-in data, and names one function,
`ordlr._restore`. The kinds and field names below are the file format: to change one,
raise FORMAT and migrate the older fields in `_decode`. A saved file of each format
is kept in the tests.

Pickle stores a function or class by its path: ``SelectKBest(order_score)`` holds one, and
so does a saved ``summary2()``. Each old path stays importable, with just those names.
"""

import copyreg
import dataclasses
import inspect
import sys
import zlib
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from ordlr._common.types import Array
from ordlr._inference.resampling.clusters import Clusters
from ordlr._inference.sampling.dependent import Dependent
from ordlr._input.formulas.model_matrix import MatrixColumns, ModelMatrix
from ordlr._input.tables.recipes import Recipe
from ordlr._input.tables.table import (
    Adjustment,
    ClusterCounts,
    SamplingDesign,
    Score,
    Table,
    Variable,
)
from ordlr._interface.analysis.specification import Specification
from ordlr._interface.display.formats import Grid, SectionTitle
from ordlr._interface.display.parameter_summary import ParameterSummary
from ordlr._interface.display.simple_table import ReportTable, read_grid
from ordlr._interface.display.summary import Report
from ordlr._interface.learn.classifier import OrderedLoglinearClassifier
from ordlr._interface.learn.joint_classifier import MonotoneOrdinalClassifier
from ordlr._interface.model.ordered_loglinear import OrderedLoglinear
from ordlr._interface.model.parameter_results import release_arrays
from ordlr._interface.model.results import OrderedLoglinearResults
from ordlr._interface.records.chi_bar_squared import ChiBarSquared, NullDistribution
from ordlr._interface.records.contrast_results import ContrastResults, MostSignificant
from ordlr._interface.records.hypothesis_test import HypothesisTest
from ordlr._interface.records.inequality_results import InequalityResults
from ordlr._interface.records.power_result import PowerResult
from ordlr._interface.records.step_down_results import StepDownResults
from ordlr._interface.records.study_report import StudyReport
from ordlr._math.fits import Fit
from ordlr._math.laws.mixture import Mixture, Studentised
from ordlr._math.laws.radial import RadialLaw
from ordlr._math.orders.graphs import Chain, Graph
from ordlr._math.orders.shapes import Shape
from ordlr._math.solvers import ModelSolver

FORMAT = 4

# The fields that each format added to a kind, with their values in the files before it.
_ADDED: dict[int, dict[str, dict[str, Any]]] = {
    2: {"table": {"sampling": None}, "model": {"shape": None}, "power": {"size": float("nan")}},
    3: {
        "results": {"solver": "not recorded"},
        "inequalities": {"_solver": "not recorded", "_two_sided": None, "_kind": "Wald"},
        "dependent": {"pooled_clusters": None, "leverage_factors": None, "expected_weights": None},
        "sampling_design": {"adjustment": None},
        "radial_law": {"step": 0.0},
        "test": {"_at_floor": False, "direction": None},
        "power": {"_test": "the test"},
        "step_down": {"_at_floor": (), "_not_beyond_control": ()},
    },
    4: {
        "variable": {"recipe": None},
        "dependent": {"conditional_root": None, "risk_classes": None, "n_subjects": None},
        "adjustment": {"problem": ""},
        "sampling_design": {"clusters": None},
        "step_down": {"_note": ""},
    },
}
_RELEASED_PATHS = {
    "_inference.arrays": "fit_order order_test",
    "_inference.planning": "contrast_power power sample_size",
    "_interface.classifier": "OrderedLoglinearClassifier",
    "_interface.compare": "compare_tests",
    "_interface.contrast_results": "ContrastResults",
    "_interface.delta": "delta_contrasts",
    "_interface.model": "OrderedLoglinear",
    "_interface.plots": "plot_comparison",
    "_interface.rendering": "ParameterSummary",
    "_interface.results": "OrderedLoglinearResults",
    "_interface.screening": "order_score",
    "_math.chibar": "ChiBarSquared",
    "_math.cautions": "ApproximationWarning InputWarning",
    "_math.laws.chibar": "ChiBarSquared",
    "_interface.report.contrast_results": "ContrastResults",
}


class _Kind(NamedTuple):
    cls: type
    fields: Callable[[Any], dict[str, Any]]
    build: Callable[..., Any]


def _record(cls: type) -> _Kind:
    return _attributes(cls, *(field.name for field in dataclasses.fields(cls)))


def _attributes(cls: type, *names: str) -> _Kind:
    return _Kind(cls, lambda value: {name: getattr(value, name) for name in names}, cls)


def _array_fields(array: Array) -> dict[str, Any]:
    packed = not array.dtype.hasobject  # else its bytes are addresses
    data = zlib.compress(array.tobytes(), 1) if packed else array.ravel().tolist()
    return {"dtype": array.dtype.str, "shape": array.shape, "data": data}


def _array(dtype: str, shape: tuple[int, ...], data: Any) -> Array:
    if isinstance(data, bytes):
        return np.frombuffer(zlib.decompress(data), dtype).reshape(shape).copy()
    return np.fromiter(data, object).reshape(shape)


def _zone_name(time: pd.Timestamp) -> str | None:
    """Return a named time zone. A plain offset is already part of the time's text."""
    return getattr(time.tzinfo, "key", None) or getattr(time.tzinfo, "zone", None)


def _model_fields(model: OrderedLoglinear) -> dict[str, Any]:
    spec = model._spec
    fields = {field.name: getattr(spec, field.name) for field in dataclasses.fields(spec)}
    fields["design"] = fields.pop("model_matrix")
    fields["order"] = fields.pop("order_name")
    return fields | {"data_removed": model.endog is None}


def _model(design: ModelMatrix, order: str, data_removed: bool, **fields: Any) -> OrderedLoglinear:
    if fields["shape"] is None:  # format 1, which had no other
        fields["shape"] = Shape.monotone(len(fields["table"].group.levels))
    model = OrderedLoglinear(Specification(model_matrix=design, order_name=order, **fields))
    if data_removed:
        release_arrays(model)
    return model


def _results_fields(results: OrderedLoglinearResults) -> dict[str, Any]:
    is_fitted = results._fit.ordered.known is not None
    return {
        "model": results.model,
        "fitted": results._means if is_fitted else None,
        "converged": results.converged if is_fitted else None,
        "use_t": results.use_t,
        "solver": results._solver.name if is_fitted else None,
    }


def _results(
    model: OrderedLoglinear, fitted: Array | None, converged: Any, use_t: bool, solver: str | None
) -> OrderedLoglinearResults:
    record = ModelSolver(used=[] if solver is None else [solver])
    fit = model._spec.fitted_table(record, None if fitted is None else Fit(fitted, converged))
    results = OrderedLoglinearResults(model, fit, record)
    results.use_t = use_t
    return results


def _model_matrix_fields(model_matrix: ModelMatrix) -> dict[str, Any]:
    columns = (
        model_matrix.columns._asdict()
        if model_matrix.columns
        else dict.fromkeys(MatrixColumns._fields)
    )
    return {"formula": model_matrix.formula, "saturated": model_matrix.saturated, **columns}


def _model_matrix(formula: str, saturated: bool, **columns: Any) -> ModelMatrix:
    return ModelMatrix(
        formula, saturated, None if columns["matrix"] is None else MatrixColumns(**columns)
    )


def _dependent(**fields: Any) -> Dependent:
    if fields["leverage_factors"] is None:  # format 2, whose effective numbers stand in
        clusters, df = fields["group_clusters"], fields["df"]
        several = np.maximum(clusters, 2.0)
        fields["leverage_factors"] = np.maximum(several / (several - 1) * df / (df + 1), 1.0)
        pooled = np.minimum(clusters.sum(axis=0), max(df + 1, clusters.max()))
        fields["pooled_clusters"] = np.broadcast_to(pooled, clusters.shape).copy()
    return Dependent(**fields)


def _estimator(cls: type) -> _Kind:
    def build(attributes: dict[str, Any]) -> Any:
        estimator = cls()
        vars(estimator).update(attributes)
        return estimator

    return _Kind(cls, lambda estimator: {"attributes": vars(estimator)}, build)


def _parameter_summary(
    title: str | None, tables: list[pd.DataFrame], settings: list[Any], extra_txt: list[str]
) -> ParameterSummary:
    summary = ParameterSummary()
    summary.title, summary.extra_txt = title, extra_txt
    summary.tables, summary.settings = tables, settings
    return summary


_KINDS = {
    "array": _Kind(np.ndarray, _array_fields, _array),
    "interval": _attributes(pd.Interval, "left", "right", "closed"),
    "timestamp": _Kind(
        pd.Timestamp,
        lambda time: {"text": time.isoformat(), "zone": _zone_name(time)},
        lambda text, zone: pd.Timestamp(text).tz_convert(zone) if zone else pd.Timestamp(text),
    ),
    "timedelta": _Kind(pd.Timedelta, lambda span: {"value": span.isoformat()}, pd.Timedelta),
    "period": _Kind(pd.Period, lambda p: {"ordinal": p.ordinal, "freq": p.freqstr}, pd.Period),
    "missing": _Kind(type(pd.NA), lambda _: {}, lambda: pd.NA),
    "missing_time": _Kind(type(pd.NaT), lambda _: {}, lambda: pd.NaT),
    "categorical": _Kind(
        pd.Categorical,
        lambda c: {"codes": c.codes, "categories": c.categories, "ordered": c.ordered},
        pd.Categorical.from_codes,
    ),
    # The dtype is inferred on opening: its name means different things to different pandas.
    "pandas_array": _Kind(pd.api.extensions.ExtensionArray, lambda a: {"data": list(a)}, pd.array),
    "multi_index": _Kind(
        pd.MultiIndex,
        lambda index: {
            "levels": list(index.levels),
            "codes": [np.asarray(c) for c in index.codes],
            "names": list(index.names),
        },
        pd.MultiIndex,
    ),
    "index": _Kind(
        pd.Index,
        lambda index: {"data": index.tolist(), "name": index.name, "tupleize_cols": False},
        pd.Index,
    ),
    "series": _Kind(pd.Series, lambda s: {"data": s.to_numpy(), "index": s.index}, pd.Series),
    "frame": _Kind(
        pd.DataFrame,
        lambda f: {
            "data": [f.iloc[:, j].to_numpy() for j in range(f.shape[1])],
            "index": f.index,
            "columns": f.columns,
        },
        lambda data, index, columns: pd.DataFrame(dict(enumerate(data)), index).set_axis(
            columns, axis=1
        ),
    ),
    "pairs": _Kind(dict, lambda d: {"items": list(d.items())}, lambda items: dict(items)),
    "scipy_law": _Kind(
        type(stats.norm()),
        lambda law: {"name": law.dist.name, "args": law.args, "keywords": law.kwds},
        lambda name, args, keywords: getattr(stats, name)(*args, **keywords),
    ),
    "recipe": _attributes(Recipe, "code", "columns", "digest", "constants"),
    "variable": _record(Variable),
    "score": _record(Score),
    "table": _record(Table),
    "sampling_design": _record(SamplingDesign),
    "adjustment": _record(Adjustment),
    "cluster_counts": _record(ClusterCounts),
    "dependent": _record(Dependent)._replace(build=_dependent),
    "clusters": _record(Clusters),
    "shape": _record(Shape),
    "chain": _attributes(Chain, "size"),
    "graph": _record(Graph),
    "design": _Kind(ModelMatrix, _model_matrix_fields, _model_matrix),
    "mixture": _record(Mixture),
    "studentised": _record(Studentised),
    "radial_law": _record(RadialLaw),
    "heading": _record(SectionTitle),
    "grid": _record(Grid),
}

_SAVED_KINDS = {
    "model": _Kind(OrderedLoglinear, _model_fields, _model),
    "results": _Kind(OrderedLoglinearResults, _results_fields, _results),
    "chi_bar_squared": _Kind(
        ChiBarSquared,
        lambda law: {"weights": law._mixture},
        lambda weights: ChiBarSquared._of(weights),
    ),
    "null_distribution": _Kind(NullDistribution, lambda law: {"law": law._law}, NullDistribution),
    "step_down": _record(StepDownResults),
    "inequalities": _record(InequalityResults),
    "test": _record(HypothesisTest),
    "contrasts": _record(ContrastResults),
    "most_significant": _record(MostSignificant),
    "power": _record(PowerResult),
    "study_report": _record(StudyReport),
    "report": _Kind(Report, lambda r: {"title": r._title, "blocks": list(r._blocks())}, Report),
    "report_table": _Kind(
        ReportTable, lambda table: {"grid": read_grid(table), "title": table.title}, ReportTable
    ),
    "parameter_summary": _Kind(
        ParameterSummary,
        lambda s: {name: getattr(s, name) for name in ("title", "tables", "settings", "extra_txt")},
        _parameter_summary,
    ),
    "classifier": _estimator(OrderedLoglinearClassifier),
    "joint_classifier": _estimator(MonotoneOrdinalClassifier),
}
_KINDS |= _SAVED_KINDS


def _encode(value: Any) -> Any:
    """Return built-in data in which every dict is {"kind": ..., "fields": ...}."""
    if isinstance(value, np.datetime64):  # whose item() can be a bare count of nanoseconds
        return _encode(pd.Timestamp(value))
    if isinstance(value, np.generic):
        return value.item()
    if type(value) in (list, tuple):
        return type(value)(map(_encode, value))
    if isinstance(value, dict) and all(type(key) in (str, int) for key in value):
        return {"kind": "dict", "fields": {key: _encode(item) for key, item in value.items()}}
    if not isinstance(value, str | int | float):
        for name, kind in _KINDS.items():
            if isinstance(value, kind.cls):
                return _encode(kind.fields(value)) | {"kind": name}
    return value  # built in, or a label of the user's own type


def _decode(data: Any, version: int) -> Any:
    if type(data) in (list, tuple):
        return type(data)(_decode(item, version) for item in data)
    if not isinstance(data, dict):
        return data
    fields = {name: _decode(item, version) for name, item in data["fields"].items()}
    for later in range(version + 1, FORMAT + 1):
        fields |= _ADDED[later].get(data["kind"], {})
    return fields if data["kind"] == "dict" else _KINDS[data["kind"]].build(**fields)


def _restore(version: int, data: Any) -> Any:
    """Rebuild a saved object. Saved files name this function, so its name is fixed."""
    if version not in range(1, FORMAT + 1):
        raise ValueError(
            f"This file has format version {version!r}, and this ordlr reads up to version "
            f"{FORMAT}. Upgrade ordlr to open it."
        )
    return _decode(data, version)


def _reduce(value: Any) -> tuple[Callable[..., Any], tuple[int, Any]]:
    return _restore, (FORMAT, _encode(value))


_restore.__module__ = "ordlr"
for _saved in _SAVED_KINDS.values():
    copyreg.pickle(_saved.cls, _reduce)


def keep_released_paths(package: Mapping[str, Any]) -> None:
    """Register the old paths, and have public functions pickle as ``ordlr.name``."""
    objects = {**package, "ParameterSummary": ParameterSummary}
    for path, names in _RELEASED_PATHS.items():
        module = sys.modules.setdefault(f"ordlr.{path}", ModuleType(f"ordlr.{path}"))
        for name in names.split():
            setattr(module, name, objects[name])
    for name in package["__all__"]:
        if inspect.isfunction(package[name]):
            package[name].__module__ = "ordlr"
