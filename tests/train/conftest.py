import pytest

from ncma_torch.experiments import synthesize


@pytest.fixture(scope="session")
def folders(tmp_path_factory):
    """``train`` and ``val``, with packets that are often lost and slots that are missed."""
    root = tmp_path_factory.mktemp("folders")
    link = {"channel": "rayleigh", "impairments": "harsh", "packet_bytes": 16}
    for seed, (name, slots, snr) in enumerate(
        [("train/day/a", 12, 4), ("val/b", 19, 1), ("val/deep/c", 6, -9)], 1
    ):
        synthesize([], root / name, slots=slots, snr=f"all={snr}", seed=seed, **link)
    return root
