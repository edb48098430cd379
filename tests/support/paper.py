"""The paper's case, with changes."""

import pandas as pd
import yaml

from support.studies import CASE, published


def case_arguments(change=lambda criteria: None, **settings):
    """Return the case as arguments of `evaluate`. `change` edits the criteria; quantities default to continuous."""
    study = yaml.safe_load((CASE / "study.yaml").read_text()) | {"quantities": "continuous"} | settings
    change(study["criteria"])
    return {"study": study} | {path.stem: pd.read_csv(path) for path in CASE.glob("*.csv")}


def as_published(criteria):
    """Give the criteria the weights and bounds that the paper prints. It is a `change` for `case_arguments`."""
    weights, bounds = published("table4_weights", 0), published("table9_bounds", 0)
    for name, criterion in criteria.items():
        criterion |= {"weight": weights["weight"][name], **bounds.loc[name].to_dict()}
