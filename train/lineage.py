"""What the weights say of where they come from, and the warnings that follow from it."""

from typing import Any

from ncma_torch.experiments.settings import weights
from ncma_torch.experiments.sources import leaks
from ncma_torch.experiments.sources.inputs import capture_files
from ncma_torch.experiments.sources.provenance import input_files
from ncma_torch.train.config import TrainingConfig
from ncma_torch.train.held_out import Sides


def lineage(config: TrainingConfig, sides: Sides) -> tuple[dict[str, Any], list[str]]:
    """The files with their hashes and the record of the data; and where validation is not new."""
    earlier, files = {}, []
    if config.weights is not None:
        earlier = weights.read_weights(config.weights, None)[1].training
        files.append(("weights", weights.weights_path(config.weights)))
    elif not isinstance(config.model, str | None):
        records = (each.get(leaks.KEY) for each in weights.trainings_of(config.model))
        earlier = {leaks.KEY: [e for each in records if isinstance(each, list) for e in each]}
    for dataset in sides.trained + sides.held:
        for source in dataset._sources():
            files += capture_files(source.capture, dataset._settings)
    trained, held = (
        [s for d in side for s in d._sources()] for side in (sides.trained, sides.held)
    )
    hashed = input_files((role, path.name, path) for role, path in files)
    record = {
        "input_files": [each.model_dump() for each in hashed],
        leaks.KEY: leaks.data_record(trained, held, earlier),
    }
    told = sides.held is sides.trained
    return record, [] if told else leaks.validation_notes(trained, held, earlier)
