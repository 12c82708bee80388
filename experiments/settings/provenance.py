"""What a module in memory was trained on, as the ``training`` in its file of weights says."""

import json
from collections.abc import Mapping
from typing import Any

from torch import nn

ATTRIBUTE = "_ncma_training"  # An attribute, so that it survives a copy. It is no setting.
DATA = "data"  # The key of the recordings' fingerprints.


def remember_training(module: nn.Module, training: Mapping[str, Any]) -> None:
    vars(module)[ATTRIBUTE] = json.dumps(training)


def training_of(module: nn.Module) -> dict[str, Any]:
    """Of a demapper, or of those in a receiver; empty if nothing is known."""
    found = [json.loads(text) for part in module.modules() if (text := vars(part).get(ATTRIBUTE))]
    lists = [each[DATA] for each in found if isinstance(each.get(DATA), list)]
    data = {DATA: [entry for entries in lists for entry in entries]} if lists else {}
    return dict(found[0] | data) if found else {}
