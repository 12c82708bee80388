"""Files that are not read, told by their first bytes or their ending, lest they pass for raw."""

import re

from ncma_torch.hw.sources import Extent

HEAD_BYTES = 512

_UNPACK = "which cannot be read in place; unpack it"
_EXPORT = "which is not read; export its samples as SigMF, WAV, .npy, .mat or raw IQ"
# What it is, how it begins, its endings, and what to do.
_KINDS = (
    ("an NI TDMS file", rb"TDS[mh]", ".tdms .tdms_index", _EXPORT),
    ("an HDF5 file", rb"\x89HDF\r\n", ".h5 .hdf5 .hdf", _EXPORT),
    ("a NetCDF file", rb"CDF[\x01\x02\x05]", ".nc", _EXPORT),
    ("a MIDAS BLUE file", rb"BLUE(EEEI|IEEE)", ".blue", _EXPORT),
    (
        "a pcap capture",
        rb"(\xd4\xc3|\x4d\x3c)\xb2\xa1|\xa1\xb2(\xc3\xd4|\x3c\x4d)",
        ".pcap",
        _EXPORT,
    ),
    ("a pcapng capture", rb"\n\r\r\n", ".pcapng", _EXPORT),
    ("a VITA 49 stream", None, ".vrt .vita49", _EXPORT),
    ("a Rohde & Schwarz waveform", rb"\{TYPE: ?SMU-", ".wv", _EXPORT),
    ("a Tektronix TIQ, SIQ or R3F file", rb"<DataFile |RSASIQHT", ".tiq .siq .r3f", _EXPORT),
    ("an SDRangel recording", None, ".sdriq", _EXPORT),
    ("a Wave64 file", rb"riff\x2e\x91\xcf\x11", ".w64", _EXPORT),
    ("a FLAC file", rb"fLaC", ".flac", _EXPORT),
    ("an Ogg file", rb"OggS\0", ".ogg .opus", _EXPORT),
    ("an MP3 file", rb"ID3[\x02-\x04]\0", ".mp3", _EXPORT),
    ("an MP4 file", rb"....ftyp", ".mp4 .m4a", _EXPORT),
    ("an AIFF file", rb"FORM....AIF[FC]", ".aif .aiff", _EXPORT),
    ("a Sun AU file", rb"\.snd\0", ".au", _EXPORT),
    ("a CAF file", rb"caff\0\x01", ".caf", _EXPORT),
    ("a RIFF file other than WAV", rb"RIFF(?!....WAVE)", ".avi", _EXPORT),
    ("a FITS file", rb"SIMPLE  =", ".fits", _EXPORT),
    ("a Parquet or Arrow file", rb"PAR1|ARROW1", ".parquet .feather", _EXPORT),
    ("an SQLite database", rb"SQLite format", ".sqlite", _EXPORT),
    ("a pickle or PyTorch file", rb"\x80[\x04\x05]\x95....\0{4}", ".pkl .pickle .pt .pth", _EXPORT),
    ("a safetensors file", rb'...\0{5}\{"', ".safetensors", _EXPORT),
    ("a spreadsheet", rb"\xd0\xcf\x11\xe0\xa1\xb1", ".xls .xlsx .ods", _EXPORT),
    ("a picture or PDF", rb"\x89PNG|%PDF-|\xff\xd8\xff...(JFIF|Exif)", ".png .jpg .pdf", _EXPORT),
    (
        "in Octave's own format",
        rb"# Created by Octave|Octave-1-",
        "",
        "not MATLAB's; save with -v7",
    ),
    ("a gzip file", rb"\x1f\x8b\x08[\0-\x1f]", ".gz .tgz", _UNPACK),
    ("an xz file", rb"\xfd7zXZ\0", ".xz", _UNPACK),
    ("a bzip2 file", rb"BZh.1AY&SY", ".bz2", _UNPACK),
    ("a Zstandard file", rb"\x28\xb5\x2f\xfd", ".zst", _UNPACK),
    ("an LZ4 file", rb"\x04\x22\x4d\x18", ".lz4", _UNPACK),
    ("a zip archive", rb"PK\x03\x04", ".zip .npz", _UNPACK),
    ("a 7z archive", rb"7z\xbc\xaf\x27\x1c", ".7z", _UNPACK),
    ("a RAR archive", rb"Rar!\x1a\x07", ".rar", _UNPACK),
    ("a tar archive", rb".{257}ustar", ".tar", _UNPACK + ", or end a SigMF one in .sigmf"),
    ("a Git LFS pointer", rb"version https://git-lfs", "", "not the data; run 'git lfs pull'"),
    ("a web page", rb"(?i)\s*<(!doctype html|html)", "", "not the data; download the raw file"),
    ("JSON", rb'(\xef\xbb\xbf)?\s*\{\s*"[ -~]{3}', "", "not samples; end SigMF's in .sigmf-meta"),
    ("text, such as CSV", rb"(\xef\xbb\xbf)?(?=.*[\n,;])[\t\r\n -~]{64,}\Z", ".csv .tsv", _EXPORT),
)


def foreign(file: Extent) -> str | None:
    """A sentence that says what the file is and what to do, if it is of a kind that is not read."""
    head, suffix = file.read(0, HEAD_BYTES), file.path.suffix.lower()
    by_ending = [kind for kind in _KINDS if suffix in kind[2].split()]
    by_content = (kind for kind in _KINDS if kind[1] and re.match(kind[1], head, re.S))
    for what, _, _, remedy in [*by_ending, *by_content]:
        return f"{file.name} is {what}{f' ({suffix})' * bool(by_ending)}, {remedy}"
    return None
