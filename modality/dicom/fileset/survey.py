"""What a disc holds. Its files decide that; a DICOMDIR only describes them and tells of losses."""

import posixpath
import re
from dataclasses import dataclass, field

from modality.dicom.fileset import directory
from modality.dicom.fileset.containers import Damaged, Member, leaves_root
from modality.dicom.fileset.directory import BrokenDirectory, Record

MISSING = "The DICOMDIR lists this file, but it is not on the disc."
OUTSIDE = "The DICOMDIR points outside the disc. That was not followed."
BROKEN = "The DICOMDIR is damaged. The files were read without it."
# What operating systems leave behind.
_LITTER = re.compile(r"(^|/)(__macosx/.*|\._[^/]*|\.ds_store|thumbs\.db|desktop\.ini)$")
# What stands beside a DICOMDIR for people to read.
_LEAFLET = re.compile(
    r"readme(\.txt)?|index\.html?|autorun\.inf|(viewer|ihe_pdi)/.*\.(jpg|htm|css)"
)


@dataclass
class Survey:
    files: list[Member] = field(default_factory=list)
    lineages: dict[str, tuple[Record, ...]] = field(default_factory=dict)  # by member name
    problems: list[tuple[str, str]] = field(default_factory=list)  # name and reason


def comparable(name: str) -> str:
    """The same for each way in which systems show, or people rename, a file on a disc."""
    parts = posixpath.normpath(name).casefold().split("/")
    return "/".join(re.sub(r"(\.dcm)?\.?(;\d+)?$", "", part.strip()) for part in parts)


def survey(members: list[Member]) -> Survey:
    found = Survey()
    named = [(comparable(member.name), member) for member in members]
    by_name = dict(named)
    roots = []
    for name, member in named:
        if _LITTER.search(name):
            continue
        if not member.loose and posixpath.basename(name) == "dicomdir":
            roots.append(name.removesuffix("dicomdir"))
            _follow(member, by_name, found)
        else:
            found.files.append(member)

    def is_leaflet(member: Member) -> bool:
        name = comparable(member.name)
        return member.name not in found.lineages and any(
            name.startswith(root) and _LEAFLET.fullmatch(name, len(root)) for root in roots
        )

    found.files = [member for member in found.files if not is_leaflet(member)]
    return found


def _follow(index: Member, by_name: dict[str, Member], found: Survey) -> None:
    try:
        if index.size > directory.MAX_SIZE:
            raise BrokenDirectory
        listed = directory.read(b"".join(index.chunks()))
    except (Damaged, BrokenDirectory):
        found.problems.append((index.name, BROKEN))
        return
    for lineage in (*listed.walk(), *((record,) for record in listed.unlinked)):
        if not (file_id := lineage[-1].file_id):
            continue
        name = posixpath.join(posixpath.dirname(index.name), file_id)
        if leaves_root(file_id):
            found.problems.append((file_id, OUTSIDE))
        elif member := by_name.get(comparable(name)):
            found.lineages[member.name] = lineage
        else:
            found.problems.append((name, MISSING))
