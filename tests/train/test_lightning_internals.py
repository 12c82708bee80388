"""What Lightning does not promise stands in one file, and is still where that file looks."""

import ast
import signal
from pathlib import Path

import lightning
import pytest
from lightning.pytorch.loggers import TensorBoardLogger

from ncma_torch.train import lightning_internals, train
from ncma_torch.train.keeper import Keeper

MOVED = f"Lightning {lightning.__version__} has no {{}}; mend train/lightning_internals.py"
BRIEF = {"model": "symbol", "steps": 2, "batch": 1, "validate_every": 1, "validation_batches": 1}
# Private names of this package's own objects.
OURS = {"_settings", "_of", "_mixed", "_kinds", "_sources", "_subset", "_counted", "_digest"}
OURS |= {"_index", "_places", "_check_filled"}


def test_the_progress_of_batches_in_a_checkpoint(tmp_path, monkeypatch):
    saved = []
    monkeypatch.setattr(Keeper, "on_save_checkpoint", lambda *given: saved.append(given[-1]))
    train(output=tmp_path, **BRIEF)
    held, name = saved[-1], "checkpoint"
    for key in "loops", "fit_loop", "epoch_loop.batch_progress":
        name += f"[{key!r}]"
        assert key in held, MOVED.format(name)
        held = held[key]
    for key in "total", "current", "is_last_batch":
        assert key in held, MOVED.format(f"{name}[{key!r}]")
    assert set(held["total"].values()) == {2}, MOVED.format(f"steps in {name}['total']")
    epochs = saved[-1]["loops"]["fit_loop"].get("epoch_progress", {})
    assert {"total", "current"} <= epochs.keys(), MOVED.format("epoch_progress in a checkpoint")


@pytest.mark.parametrize("rank", [0, 1])
def test_the_rank_that_loggers_go_by(rank, tmp_path):
    assert hasattr(lightning_internals.rank_zero_only, "rank"), MOVED.format("rank_zero_only.rank")
    with lightning_internals.as_rank(rank):
        logger = TensorBoardLogger(tmp_path)
        logger.log_metrics({"loss": 1.0})
        logger.finalize("success")
    assert any(tmp_path.iterdir()) == (rank == 0), MOVED.format("use for rank_zero_only.rank")


def test_sigterm_is_ours_in_every_batch_of_a_new_and_a_resumed_training(tmp_path):
    def loss(llr, slots):
        handlers.append(signal.getsignal(signal.SIGTERM))
        return llr.square().mean()

    def interrupt(measures):
        raise KeyboardInterrupt

    handlers = []
    with pytest.raises(KeyboardInterrupt):
        train(output=tmp_path, on_validation=interrupt, loss=loss, **BRIEF)
    train(output=tmp_path, loss=loss, **BRIEF)
    assert len(handlers) >= 5
    assert {handler.__module__ for handler in handlers} == {"ncma_torch.train.signals"}


def unpromised(node):
    """The names in one node of a syntax tree that no library promises to keep."""
    if isinstance(node, ast.Attribute):
        names = [] if ast.unparse(node.value) in ("self", "super()") else [node.attr]
    elif isinstance(node, (ast.Import, ast.ImportFrom)):
        paths = [f"{getattr(node, 'module', '')}.{each.name}" for each in node.names]
        names = [part for path in paths if "ncma_torch" not in path for part in path.split(".")]
    else:
        return [node.value] if isinstance(node, ast.Constant) and node.value == "loops" else []
    private = [name for name in names if name.startswith("_") and not name.endswith("__")]
    loops = [name for name in names if name.endswith("_loop") or name == "rank_zero_only"]
    return [name for name in private + loops if name not in OURS]


def test_no_other_file_uses_such_a_name():
    own = Path(lightning_internals.__file__)
    found = {
        (path.name, name)
        for path in own.parent.glob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        for name in unpromised(node)
    }
    assert found == {(own.name, "loops"), (own.name, "rank_zero_only")}
