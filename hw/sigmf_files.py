"""SigMF recordings and collections, on disk or inside an archive."""

import os
import tarfile
from collections.abc import Callable
from pathlib import Path, PurePath, PurePosixPath

from ncma_torch.errors import InputError
from ncma_torch.hw.metadata import load_metadata, section
from ncma_torch.hw.neighbours import namesakes
from ncma_torch.hw.recording import Recording, stack
from ncma_torch.hw.sigmf_recording import META, Finder, read_recording, sibling
from ncma_torch.hw.sources import MAX_CHANNELS, Extent, opened

COLLECTION, ARCHIVE = ".sigmf-collection", ".sigmf"
MAX_MEMBERS = 10_000


def open_meta(path: Path, data: Path | None = None) -> Recording:
    """``data`` is the file by which the user named the recording."""
    return _read_on_disk(path, Extent.of(path), _on_disk, data)


def open_collection(path: Path) -> Recording:
    return _read_collection(path, Extent.of(path), _on_disk, _read_on_disk)


def open_archive(path: Path) -> Recording:
    """Read the archive's collection, or its only recording, in place."""
    members = _members(Extent.of(path))
    for suffix, read in ((COLLECTION, _read_collection), (META, read_recording)):
        # macOS adds a "._" file of attributes for each member.
        found = [m for m in members if m.suffix == suffix and not m.name.startswith("._")]
        if len(found) == 1:
            return read(found[0], members[found[0]], members.get)
        if found:
            names = ", ".join(member.name for member in found[:4])
            raise InputError(
                f"{path} holds {len(found)} {suffix} files ({names}), and nothing says that they "
                "are antennas of one capture; unpack it and name those you want"
            )
    raise InputError(f"{path} holds no {META} file; name a SigMF archive")


def _read_on_disk(
    where: PurePath, meta: Extent, find: Finder, data: Path | None = None
) -> Recording:
    return read_recording(where, meta, find, lambda: [data] if data else namesakes(Path(where)))


def _on_disk(where: PurePath) -> Extent | None:
    return Extent.of(Path(where)) if os.path.isfile(where) else None


def _read_collection(
    where: PurePath,
    file: Extent,
    find: Finder,
    read: Callable[[PurePath, Extent, Finder], Recording] = read_recording,
) -> Recording:
    metadata = load_metadata(file)
    if "collection" not in metadata and "global" in metadata:
        raise InputError(
            f"{file.name} describes one recording, and is no collection; "
            f"rename it to {where.stem}{META}"
        )
    streams = section(metadata, "collection", file.name).get("core:streams")
    if not isinstance(streams, list) or not 1 <= len(streams) <= MAX_CHANNELS:
        raise InputError(
            f"{file.name}: core:streams is {streams!r:.40}; list 1 to {MAX_CHANNELS} recordings"
        )
    parts = []
    for stream in streams:
        match stream:
            case {"name": str(stated)} | [str(stated), *_] | str(stated):
                stem = sibling(where, stated.removesuffix(META) + META).name.removesuffix(META)
            case _:
                raise InputError(f"{file.name}: stream {stream!r:.40} has no name; give it one")
        # Archives keep each recording in a folder of its own.
        for place in (where.parent / (stem + META), where.parent / stem / (stem + META)):
            if stem.strip(".") and (meta := find(place)):
                parts.append(read(place, meta, find))
                break
        else:
            raise InputError(f"{file.name}: {stem + META!r} is not beside it; put it there")
    return stack(parts, file.name, file.path)


def _members(archive: Extent) -> dict[PurePath, Extent]:
    """Where each plain file lies in a tar, as far as the tar is whole."""
    listed: list[tarfile.TarInfo] = []
    with opened(archive.path) as file:
        try:
            with tarfile.open(fileobj=file, mode="r:") as tar:
                while len(listed) <= MAX_MEMBERS and (member := tar.next()):
                    listed.append(member)
        except (tarfile.TarError, ValueError, OverflowError, MemoryError) as error:
            if not listed:
                raise InputError(
                    f"{archive.name} is not a plain tar archive ({error}); "
                    "if it is compressed, decompress it first"
                ) from error
    if len(listed) > MAX_MEMBERS:
        raise InputError(f"{archive.name} has over {MAX_MEMBERS} members; unpack it")
    return {
        PurePosixPath(member.name): Extent(
            f"{archive.name} ({member.name})",
            archive.path,
            member.offset_data,
            max(min(member.size, archive.size - member.offset_data), 0),
            cut=member.offset_data + member.size > archive.size,
        )
        for member in listed
        if member.isfile() and not member.issparse()
    }
