import pickle

import pytest

from ncma_torch import InputError, Scheme


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("ncma-two-user", 3),
        ("ncma-bpsk", 7),
        ("ncma-qpsk", 14),
        ("dr-ncma", 5),
        ("sr-ncma", 11),
        ("bpsk,split-qpsk,split-qpsk", 17),
        ("16qam,bpsk", 9),
        ("64qam,split-qpsk", 20),
        ("16qam,16qam,16qam", 124),
        ("16qam,16qam,16qam,bpsk", 13),
    ],
)
def test_equation_counts(name, count):
    scheme = Scheme.named(name)
    assert (len(scheme.equations), scheme.name) == (count, name)
    assert scheme.equations[: len(scheme.streams)] == scheme.natives
    assert pickle.loads(pickle.dumps(scheme)) == scheme


def test_which_equations():
    assert Scheme.named("dr-ncma").equation_names == ("A", "B", "C_I", "C_Q", "A^B")
    split = Scheme.named("sr-ncma")
    assert split.streams == ("A", "B", "C_I", "C_Q")
    assert set(split.equations) == {e for e in range(1, 16) if e & 12 != 12}
    assert len(split.with_all_equations().equations) == 15


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Scheme.named("sr-nmca"), "did you mean 'sr-ncma'"),
        (lambda: Scheme(["8psk"]), "8psk.*16qam"),
        (lambda: Scheme("bpsk"), "modulations must list"),
        (lambda: Scheme(["64qam"] * 8 + ["bpsk"]), "49 streams"),
        (lambda: Scheme(["bpsk"] * 27), "27 users"),
        (lambda: Scheme(["64qam"] * 3, [1 << 18]), "no decodable XOR"),
        (lambda: Scheme(["bpsk"], [-1]), "no decodable XOR"),
        (lambda: Scheme(["bpsk", "qpsk"], [3]), "no decodable XOR"),
        (lambda: Scheme(["qpsk"], [1]), "half a codeword"),
        (lambda: Scheme(["bpsk"], []), "at least one"),
    ],
)
def test_impossible_schemes(make, message):
    with pytest.raises(InputError, match=message):
        make()
