"""``--code`` through the commands, and the code that a recording names."""

import json

import pytest

import ncma_torch as nt
from ncma_torch.experiments import SlotDataset, decode, evaluate, simulate, synthesize
from ncma_torch.experiments.settings.codes import code_fields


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


@pytest.mark.parametrize(
    ("text", "code", "other"),
    [
        ("conv,rate=3/4", nt.ConvolutionalCode(rate="3/4"), "conv,rate=2/3"),
        ("ldpc,rate=3/4", nt.LdpcCode(rate=0.75), "ldpc"),
    ],
)
def test_a_rate_reads_back_from_results_and_recordings(text, code, other, ncma, refusal, tmp_path):
    result = ncma("simulate", "--code", text, "--snr", "all=20", "--slots", 4, "--json").json()
    assert result["config"]["code"] == result["points"][0]["code"] == text
    again = simulate(code=code, snr=20, slots=4)
    assert (again.config, again.points[0].throughput["phy"]) == (result["config"], 4)
    path = synthesize([], tmp_path / "take", slots=2, snr="all=20", code=text).recording
    fields = json.loads(path.read_text())["global"]
    assert (fields["ncma:code"], fields["ncma:air_version"]) == (text, 2)
    for given in None, text, code:
        (point,) = evaluate(path, code=given).points
        assert (point.code, point.throughput["phy"]) == (text, 4)
    assert SlotDataset(path).scheme.code == code
    assert f"--code {other} contradicts" in refusal("decode", path, "--code", other)
    stored = path.read_text()
    for unknown in "ldpc,rate=1/5", "ldpc,rv=2", "polar", ["ldpc"]:
        path.write_text(stored.replace(json.dumps(text), json.dumps(unknown)))
        assert "upgrade ncma-torch" in refusal("decode", path)


def test_only_the_default_code_is_air_format_1():
    assert code_fields(nt.ConvolutionalCode(rate="1/2")) == {"air_version": 1, "code": "conv"}
    assert code_fields(nt.ConvolutionalCode((7, 5), "3/4")) == {"air_version": 2, "code": "own"}
    assert code_fields(nt.LdpcCode(5, rate=0.5)) == {"air_version": 2, "code": "ldpc,rate=1/2"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ldpc,rate=9/10", "from 1/3 to 8/9"),
        ("conv,rate=7/8", "1/2, 2/3, 3/4, 5/6"),
        ("rate=3/4", "must start with conv or ldpc"),
        ("ldpc,3/4", "as in ldpc,rate=3/4"),
        ("conv,rate=3/4,rate=2/3", "only set one rate"),
        ("ldcp,rate=3/4", "did you mean 'ldpc'"),
    ],
)
def test_a_wrong_code_is_refused(text, message, refusal):
    assert message in refusal("simulate", "--code", text)


def test_the_longest_packets_go_through_the_iterative_receiver():
    settings = {"scheme": "bpsk,qpsk", "packet_bytes": 1500, "channel": "multipath", "slots": 12}
    result = simulate(code="ldpc,rate=3/4", receiver="ncma,iterative", snr=3, **settings)
    once, iterative = (point.throughput["phy"] for point in result.points)
    assert 0 < once < iterative
