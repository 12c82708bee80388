import pickle
import struct
import sys
import zlib
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal
from scipy.io import savemat

from ncma_torch.errors import InputError
from ncma_torch.hw import open_recording


def save_v73(path, header=b"MATLAB 7.3 MAT-file", **variables):
    """As MATLAB does: HDF5 behind a text header, with the axes reversed."""
    with pytest.importorskip("h5py").File(path, "w", userblock_size=512) as file:
        for name, (real, imag) in variables.items():
            file[name] = np.rec.fromarrays([real.T, imag.T], names="real,imag")
    with path.open("r+b") as file:
        file.write(header)


@pytest.mark.parametrize("dtype", ["<c8", ">c8", "<c16"])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("axes", [(0, 1), (1, 0)])
def test_npy_in_any_layout(iq, tmp_path, dtype, order, axes):
    np.save(path := tmp_path / "a.npy", iq.transpose(axes).astype(dtype, order=order))
    assert_array_equal(open_recording(path).read(10), iq[:, 10:])


def test_npy_vector_and_more_channels_than_samples(iq, tmp_path):
    np.save(path := tmp_path / "a.npy", iq[0])
    assert_array_equal(open_recording(path).read(), iq[:1])
    np.save(path, iq[:, :5].T)
    assert_array_equal(open_recording(path, channels=5).read(), iq[:, :5].T)


@pytest.mark.parametrize(("order", "left"), [("C", 997), ("F", 998)])
def test_npy_cut_short(iq, tmp_path, order, left):
    np.save(path := tmp_path / "a.npy", iq.copy(order))
    path.write_bytes(path.read_bytes()[:-20])
    recording = open_recording(path)
    assert_array_equal(recording.read(), iq[:, :left])
    assert f"{left} of 1000" in recording.warnings[0]


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.zeros((100, 2)), "real, not IQ"),
        (np.array([{}, {}]), "dtype object"),
        (np.zeros((2, 0), complex), "is empty"),
        (np.zeros((4, 4), complex), "cannot be told"),
        (np.zeros((2, 3, 50), complex), "cannot be told"),
    ],
)
def test_npy_refusals(tmp_path, array, message):
    np.save(path := tmp_path / "a.npy", array)
    with pytest.raises(InputError, match=message):
        open_recording(path)


@pytest.mark.parametrize("version", ["4", "5", "7", "7.3"])
@pytest.mark.parametrize("axes", [(0, 1), (1, 0)])
@pytest.mark.parametrize("channels", [1, 2])
def test_mat(iq, tmp_path, version, axes, channels):
    path, matrix = tmp_path / "a.mat", iq[:channels].transpose(axes)
    if version == "7.3":
        save_v73(path, rx=(matrix.real, matrix.imag))
    else:
        variables = {"rx": matrix, "fs": 5e6, "t": np.arange(9.0), "gain": 1j, "note": "hi"}
        savemat(path, variables, format=min(version, "5"), do_compression=version == "7")
    recording = open_recording(path)
    assert_array_equal(recording.read(5, 100), iq[:channels, 5:105])
    packed = pickle.dumps(recording)
    assert len(packed) < 2000
    assert_array_equal(pickle.loads(packed).read(), iq[:channels])


def test_mat_integers_are_scaled(iq, tmp_path):
    parts = [(part * 2**15).astype(np.int16) for part in (iq.real, iq.imag)]
    save_v73(path := tmp_path / "a.mat", rx=parts)
    assert_array_equal(open_recording(path).read(), iq)
    savemat(path, {"rx": iq * 2**15})
    with path.open("r+b") as file:  # SciPy cannot write complex integers: set the class by hand.
        file.seek(144)
        file.write(bytes([10]))
    assert_array_equal(open_recording(path, format="ci16_le").read(), iq)


def test_mat_with_several_arrays(iq, tmp_path):
    savemat(path := tmp_path / "a.mat", {"rx": iq, "tx": iq[0]})
    for named in (path, f"{path}:rz"):
        with pytest.raises(InputError, match=r"choose from rx, tx, as in .*a\.mat:rx"):
            open_recording(named)
    assert_array_equal(open_recording(f"{path}:tx").read(), iq[:1])


def test_mat_refusals(iq, tmp_path, monkeypatch):
    savemat(path := tmp_path / "a.mat", {"rx": iq.real})
    with pytest.raises(InputError, match="real, not IQ"):
        open_recording(path)
    monkeypatch.setitem(sys.modules, "h5py", None)
    contents = {b"": "empty", path.read_bytes()[:-99]: "cut short", b"MATLAB 7.3": "needs h5py"}
    for content, message in contents.items():
        path.write_bytes(content)
        with pytest.raises(InputError, match=message):
            open_recording(path)


def element(kind, body):
    return struct.pack("<II", kind, len(body)) + body + bytes(-len(body) % 8)


@pytest.mark.parametrize("compressed", [False, True])
def test_mat_that_also_holds_objects(iq, tmp_path, compressed):
    """An object has class 17 and no dimensions, and its contents lie in a nameless variable."""

    def array(kind, size, name):
        parts = (6, struct.pack("<II", kind, 0)), (5, struct.pack("<ii", size, 1)), (1, name)
        return element(14, b"".join(element(*part) for part in (*parts, (2, bytes(size)))))

    names = b"".join(element(1, text) for text in (b"when", b"MCOS", b"datetime"))
    thing = element(14, element(6, struct.pack("<II", 17, 0)) + names + array(13, 6, b""))
    if compressed:
        thing = struct.pack("<II", 15, len(packed := zlib.compress(thing))) + packed
    savemat(path := tmp_path / "a.mat", {"rx": iq}, do_compression=compressed)
    content = path.read_bytes()
    path.write_bytes(content[:128] + thing + content[128:] + thing + array(9, 16, b""))
    assert_array_equal(open_recording(path).read(), iq)


@pytest.mark.parametrize("version", ["7", "7.3"])
def test_mat_with_the_samples_in_a_struct(iq, tmp_path, version):
    path = tmp_path / "a.mat"
    if version == "7":
        savemat(path, {"take": {"note": "hi", "radio": {"rx": iq, "fs": 5e6}}})
    else:
        save_v73(path, **{"take/radio/rx": (iq.real, iq.imag), "#refs#/a": (iq.imag, iq.real)})
    for named in path, f"{path}:take.radio.rx":
        assert_array_equal(open_recording(named).read(), iq)


def test_files_that_matlab_itself_wrote():
    """SciPy ships them, from MATLAB 4 to 7 and in both byte orders."""
    folder = Path(scipy.io.__file__).parent / "matlab/tests/data"
    paths = [*folder.glob("testcomplex_*.mat"), *folder.glob("teststruct_*.mat")]
    if not paths:
        pytest.skip("this SciPy comes without its test data")
    for path in paths:
        value = scipy.io.loadmat(path, simplify_cells=True)[path.name.partition("_")[0]]
        expected = value["complexfield"] if isinstance(value, dict) else value
        assert_array_equal(open_recording(path).read()[0], expected.astype(np.complex64))


@pytest.mark.parametrize("name", ["a.mat", "a.bin"])
@pytest.mark.parametrize("field", [b"\0\2IM", b"\2\0MI"])
def test_mat_is_known_by_its_version_field(iq, tmp_path, field, name):
    header = b"MATLAB 7.0 MAT-file, HDF5 schema 0.05".ljust(124) + field
    save_v73(path := tmp_path / name, header, rx=(iq.real, iq.imag))
    assert_array_equal(open_recording(path).read(), iq)
    savemat(path, {"rx": iq}, appendmat=False)
    path.write_bytes(b"MATLAB 7.3" + path.read_bytes()[10:])
    assert_array_equal(open_recording(path).read(), iq)


def test_the_values_of_a_sparse_matrix_are_no_samples(iq, tmp_path):
    save_v73(path := tmp_path / "a.mat", **{"rx/data": (iq[0].real, iq[0].imag)})
    with pytest.importorskip("h5py").File(path, "r+") as file:
        file["rx"].attrs["MATLAB_sparse"] = 5000
    with pytest.raises(InputError, match="sparse"):
        open_recording(path)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("testhdf5_7.4_GLNX86", "real, not IQ"),
        ("testsparsecomplex_7.4_GLNX86", "sparse"),
        ("debigged_m4", r"cut short .*matrix 'a'\); save"),
    ],
)
def test_matlabs_own_files_are_refused_for_the_true_reason(name, words):
    pytest.importorskip("h5py")
    if not (path := Path(scipy.io.__file__).parent / f"matlab/tests/data/{name}.mat").exists():
        pytest.skip("this SciPy comes without its test data")
    with pytest.raises(InputError, match=words):
        open_recording(path)
