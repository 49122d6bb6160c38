"""Published tables, as long-format frames.

Each has a `count` column, and an ordered Categorical for each of its variables.
"""

from typing import Any

import numpy as np
import pandas as pd

__all__ = [
    "load_healing",
    "load_malformation",
    "load_mobility",
    "load_stroke",
    "load_ulcer",
    "load_vision",
]


def _long_format(counts: list[Any], **levels: list[Any]) -> pd.DataFrame:
    codes = np.indices(np.shape(counts)).reshape(len(levels), -1)
    columns = {
        name: pd.Categorical.from_codes(level_codes, labels, ordered=True)
        for (name, labels), level_codes in zip(levels.items(), codes, strict=True)
    }
    return pd.DataFrame(columns).assign(count=np.ravel(counts))


def load_ulcer() -> pd.DataFrame:
    """Load the side effects of four operations on 417 duodenal ulcer patients.

    Returns
    -------
    DataFrame
        `operation` (A to D, increasingly severe), `side_effects` and `count`.

    Notes
    -----
    From Agresti (1984), *Analysis of Ordinal Categorical Data*, page 13, as given by
    Dardanoni and Forcina (1998), Table 3.
    """
    return _long_format(
        [[61, 28, 7], [68, 23, 13], [58, 40, 12], [53, 38, 16]],
        operation=["A", "B", "C", "D"],
        side_effects=["None", "Slight", "Moderate"],
    )


def load_healing() -> pd.DataFrame:
    """Load the change in 64 gastric ulcer craters after three months.

    Returns
    -------
    DataFrame
        `treatment` (discharged at once, or four weeks in hospital), `healing` and
        `count`.

    Notes
    -----
    Collected by Doll and Pygott (1952), *Lancet* 259, 171-175, as given by Martín, Mata
    and Pardo in *Comparing two treatments in terms of the likelihood ratio order*.
    """
    return _long_format(
        [[11, 8, 8, 5], [6, 4, 10, 12]],
        treatment=["Control", "Hospital"],
        healing=["Larger", "<2/3 healed", ">=2/3 healed", "Healed"],
    )


def load_malformation() -> pd.DataFrame:
    """Load congenital sex-organ malformations by the mother's drinking, in 32,574 births.

    Returns
    -------
    DataFrame
        `alcohol` (drinks a day in the first trimester), `malformation` and `count`.

    Notes
    -----
    From Graubard and Korn (1987), *Biometrics* 43, 471-476, in the four groups used by
    Martín, Mata and Pardo (2014).
    """
    return _long_format(
        [[17066, 48], [14464, 38], [788, 5], [163, 2]],
        alcohol=["0", "<1", "1-2", ">=3"],
        malformation=["Absent", "Present"],
    )


def load_mobility() -> pd.DataFrame:
    """Load the occupational status of 3,498 British men and of their fathers.

    Returns
    -------
    DataFrame
        `father`, `son` (each in six classes, "1" to "6") and `count`.

    Notes
    -----
    Analysed by Goodman (1991), *Journal of the American Statistical Association* 86,
    1085-1111, and given by Dardanoni and Forcina (1998), Table 6, with the first two
    classes merged.
    """
    classes = ["1", "2", "3", "4", "5", "6"]
    return _long_format(
        [
            [125, 60, 26, 49, 14, 5],
            [47, 65, 66, 123, 23, 21],
            [31, 58, 110, 223, 64, 32],
            [50, 114, 185, 715, 258, 189],
            [6, 19, 40, 179, 143, 71],
            [3, 14, 32, 141, 91, 106],
        ],
        father=classes,
        son=classes,
    )


def load_stroke() -> pd.DataFrame:
    """Load the disability of 3,669 stroke patients, by treatment and its delay.

    Returns
    -------
    DataFrame
        `minutes` from onset to treatment (four strata), `treatment` (placebo, then
        alteplase), `rankin` (the modified Rankin scale, from 0 for no symptoms to 6 for
        death) and `count`. Alteplase is meant to lower the scale.

    Notes
    -----
    The trials pooled by Lees and others (2010), as tabulated in the R package genodds.
    The scale derives from Rankin (1957).
    """
    return _long_format(
        [
            [[16, 30, 17, 18, 29, 11, 30], [36, 31, 13, 21, 22, 7, 31]],
            [[47, 45, 30, 51, 61, 34, 47], [52, 74, 23, 40, 35, 25, 54]],
            [[130, 176, 108, 114, 134, 65, 84], [190, 171, 106, 83, 97, 74, 88]],
            [[78, 115, 74, 69, 105, 47, 55], [103, 113, 67, 66, 86, 57, 84]],
        ],
        minutes=["0-90", "91-180", "181-270", "271-360"],
        treatment=["Placebo", "Alteplase"],
        rankin=list(range(7)),
    )


def load_vision() -> pd.DataFrame:
    """Load the unaided distance vision of both eyes of 7,477 women.

    Returns
    -------
    DataFrame
        The grades of the `right` and of the `left` eye, from 1 (best) to 4, and `count`.
        To compare the eyes, give each woman two rows and make her a cluster.

    Notes
    -----
    Published by Stuart (1953).
    """
    return _long_format(
        [[1520, 266, 124, 66], [234, 1512, 432, 78], [117, 362, 1772, 205], [36, 82, 179, 492]],
        right=[1, 2, 3, 4],
        left=[1, 2, 3, 4],
    )
