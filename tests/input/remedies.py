"""Take the code that a message suggests out of the message, so that a test can run it."""

import ast
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from ordlr import InputWarning, OrderedLoglinear

SCOPE = {"np": np, "pd": pd, "OrderedLoglinear": OrderedLoglinear}
COUNTS = np.array([[30, 8, 2], [24, 11, 5], [18, 14, 8]])
GRADES = ["none", "mild", "severe"]


def wide(**columns):
    """Return COUNTS under GRADES, after any other columns."""
    return pd.DataFrame(columns | dict(zip(GRADES, COUNTS.T, strict=True)))


def subjects(counts, groups, responses, names=("dose", "grade")):
    """Return a shuffled frame with one row per observation."""
    cells = pd.MultiIndex.from_product([groups, responses], names=names).to_frame(index=False)
    rows = cells.loc[cells.index.repeat(np.ravel(counts))]
    return rows.sample(frac=1, random_state=0).reset_index(drop=True)


def warned(make, *arguments, **options):
    """Return a model and its one warning, which points at the caller and is among the notes."""
    with pytest.warns(InputWarning) as record:
        model = make(*arguments, **options)
    (warning,) = record
    assert "tests" in warning.filename
    assert str(warning.message) in model._spec.table.notes
    return model, str(warning.message)


def refused(make, *arguments, **options):
    """Return the message of a ValueError."""
    with pytest.raises(ValueError, match=r"\w") as error:
        make(*arguments, **options)
    return str(error.value)


def keywords(message):
    """Return the last levels=, exclude= and class_order= that a message gives."""
    found = re.findall(r"(levels|exclude|class_order)=(\{.*?\]\}|\[.*?\])", message)
    assert found, message
    return {keyword: eval(code, SCOPE) for keyword, code in found}


def run(message, start, **names):
    """Evaluate the longest expression that begins where `start` matches."""
    code = message[re.search(start, message).start() :]
    for end in range(len(code), 0, -1):
        try:
            ast.parse(code[:end], mode="eval")
        except SyntaxError:
            continue
        return eval(code[:end], SCOPE | names)
    raise AssertionError(message)


def run_formula(message, data, **options):
    """Make the model of the formula, with any roles, that ends a message."""
    code = re.search(r"""(['"])[^'"~]*(Q\('[^']*'\) )?~[^~]*$""", message)[0]
    return eval(
        f"(lambda f, **k: make(f, data, **k, **options))({code})",
        {"make": OrderedLoglinear.from_formula, "data": data, "options": options},
    )


def assert_reads(model, counts):
    """Check that a model has these counts, with the responses along the last axis."""
    table = model._spec.table.counts
    assert_array_equal(table, np.reshape(counts, (-1, *np.shape(counts)[-2:])))
