"""``--code`` through the commands, and the code that a recording names."""

import json

import pytest

import ncma_torch as nt
from ncma_torch.experiments import SlotDataset, decode, evaluate, simulate, synthesize


@pytest.fixture(scope="module")
def coded(tmp_path_factory):
    stem = tmp_path_factory.mktemp("ldpc") / "take"
    return synthesize([], stem, slots=8, snr="all=14", code="ldpc").recording


def test_a_recording_names_its_code(coded, take, ncma):
    fields = json.loads(coded.read_text())["global"]
    assert (fields["ncma:code"], fields["ncma:air_version"]) == ("ldpc", 2)
    for job in decode, evaluate:
        (point,) = job(coded).points
        assert (point.code, point.throughput["phy"]) == ("ldpc", 4)
    assert SlotDataset(coded).scheme.code == nt.LdpcCode()
    assert SlotDataset(coded, code=nt.LdpcCode(5)).scheme.code.iterations == 5
    for path, code in (coded, "conv"), (take.recording, "ldpc"):
        done = ncma("decode", path, "--code", code)
        assert done.status == 2
        assert f"--code {code} contradicts" in done.err


def test_an_older_recording_holds_the_convolutional_code(tmp_path):
    path = synthesize([], tmp_path / "old", slots=2, snr="all=14").recording
    metadata = json.loads(path.read_text())
    del metadata["global"]["ncma:code"]
    path.write_text(json.dumps(metadata))
    assert decode(path).points[0].code == "conv"
    with pytest.raises(nt.InputError, match="which has conv"):
        decode(path, code="ldpc")


def test_a_raw_file_gets_the_hint(coded, tmp_path):
    (raw := tmp_path / "raw.cf32").write_bytes(coded.with_suffix(".sigmf-data").read_bytes())
    assert "try --code ldpc." in " ".join(decode(raw, channels=2).notes)
    assert decode(raw, channels=2, code="ldpc").points[0].throughput["phy"] == 4


def test_each_system_has_its_code():
    systems = [{"code": "conv"}, {"code": "ldpc"}]
    settings = {"channel": "multipath", "receiver": "iterative", "snr": -2, "slots": 100}
    conv, ldpc = simulate(systems=systems, **settings).points
    assert (conv.code, ldpc.code) == ("conv", "ldpc")
    assert ldpc.throughput["phy"] > conv.throughput["phy"] + 0.3


@pytest.mark.parametrize("scheme", ["sr-ncma", "ncma-qpsk"])
def test_every_receiver_decodes_it(scheme):
    receivers = "ncma,exact,mmse-sic,zf,lmmse,iterative"
    settings = {"link": "waveform", "antennas": 4, "snr": 25, "slots": 4}
    for point in simulate(scheme=scheme, code=nt.LdpcCode(), receiver=receivers, **settings).points:
        assert point.throughput["phy"] == len(nt.Scheme.named(scheme).streams)
