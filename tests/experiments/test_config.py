import gc

import pytest

from ncma_torch import InputError
from ncma_torch.experiments.settings.layouts import LayoutConfig
from ncma_torch.experiments.settings.locations import shipped
from ncma_torch.experiments.settings.yaml_files import MAX_BYTES, read_yaml

TEXT = "small: 1e-3\nrate: 5e6\nsnr: [0, 0:6:2, 1:30]\nseed: 010\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", " \t\n"])
def test_files_are_read_as_meant(encoding, ending, tmp_path):
    (path := tmp_path / "a.yaml").write_bytes(f"# ±\n{TEXT}".replace("\n", ending).encode(encoding))
    assert read_yaml(path)[0] == {
        "small": 1e-3,
        "rate": 5e6,
        "snr": [0, "0:6:2", "1:30"],
        "seed": 10,
    }


def test_long_lines_and_lists(tmp_path):
    """A pattern that went back over these would take hours."""
    spaces, digits = "a" + " " * 400_000 + "b", "1" * 400_000 + "x"
    lists = f"c: [{'1,' * 20_000}]\nrecordings: [{'r,' * 20_001}]"
    (path := tmp_path / "a.yaml").write_text(f"a: {spaces}\nb: {digits}\n{lists}")
    wanted = {"a": spaces, "b": digits, "c": [1] * 20_000, "recordings": ["r"] * 20_001}
    assert read_yaml(path)[0] == wanted


def test_names_stay_as_typed(tmp_path):
    (path := tmp_path / "a.yaml").write_text(
        "systems: [{title: 1.10, seed: 1.10}, {title: no}, {title: 2024-01-31}, {title: null}]\n"
        "weights: {007: 1e3}\nrecordings: [01, on]\nmodel_settings: {weights: [0.5], title: no}"
    )
    assert read_yaml(path)[0] == {
        "systems": [
            {"title": "1.10", "seed": 1.1},
            *({"title": title} for title in ("no", "2024-01-31", None)),
        ],
        "weights": {"007": "1e3"},
        "recordings": ["01", "on"],
        "model_settings": {"weights": [0.5], "title": False},
    }


BOMB = "a0: &a0 [1, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(40))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("- 1", "key: value"),
        ("a: 1\na: 2", "line 2.*twice"),
        ("a: [1", "line 1"),
        ("```yaml\na: 1\n```", "line 1: .* at '```yaml'"),
        ("a: !!python/object/apply:os.getcwd []", "constructor"),
        ("a: " + "[" * 5000, "nested"),
        ("a: &a [*a]", "values"),
        (BOMB, "values"),
        ("#" * MAX_BYTES + "\n", "limit"),
        ("a0: &a0 [1]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}]\n" for i in range(600)), "nested"),
        (f"a: &a {'x' * 400_000}\nb: [{'*a,' * 1000}]", "values"),
        (f"a: [{'1,' * 20_001}]", "a list or a mapping"),
        (f"a: [{'[1,2,3,4,5,6,7,8,9,0,1,2,3],' * 19_000}]", "200,000 values"),
        ("a: 1\nb: c\x1b[2J", "line 2 holds the control character"),
    ],
    ids=range(15),
)
def test_bad_files(text, message, tmp_path):
    (path := tmp_path / "a.yaml").write_text(text)
    with pytest.raises(InputError, match=message):
        read_yaml(path)
    assert gc.isenabled()


def test_a_long_file_is_read_without_garbage_collections(tmp_path):
    (path := tmp_path / "a.yaml").write_text(f"a: [{'[1],' * 9000}]")
    before = gc.get_stats()[0]["collections"]
    assert len(read_yaml(path)[0]["a"]) == 9000
    assert gc.get_stats()[0]["collections"] - before < 5 and gc.isenabled()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("data_symbols", "data_symbol", "'data_symbol': did you mean 'data_symbols'"),
        ("repeats: 2, users: {B", "repeat: 2, users: {B", "training.1.*did you mean 'repeats'"),
        ("data_symbols: 46", "", "data_symbols is missing"),
        ("data_symbols: 46", "data_symbols: many", "data_symbols.*'many'"),
        ("data_symbols: 46", "data_symbols: 1e9", "data_symbols.*1,024"),
        ("version: 1", "version: 2", "version is 2"),
        ("{B: 802", "{A: 802", "user B never sends"),
        ("{B: 802", "{A: 802.11a-long, B: 802", "two users on subcarrier -26"),
        ("{B: 802", "{Z: 802", "unknown user 'Z'"),
        ("A: [[-1, 1, 1, 1]]", "A: [[-1, 1]]", "must have 4 values"),
    ],
)
def test_bad_layouts(old, new, message, tmp_path):
    text = shipped("layouts")["renew-two-users"].read_text()
    (path := tmp_path / "mine.yaml").write_text(text.replace(old, new))
    with pytest.raises(InputError, match=f"mine.yaml: .*{message}"):
        LayoutConfig.load(path)
