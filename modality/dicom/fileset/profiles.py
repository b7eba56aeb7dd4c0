"""The media application profiles that the console writes (PS3.11 annexes D, H and J)."""

from typing import NamedTuple

from pydicom import uid

SECTOR = 2048
_PLAIN = (uid.ExplicitVRLittleEndian,)
_JPEG = (*_PLAIN, uid.JPEGLosslessSV1, uid.JPEGBaseline8Bit, uid.JPEGExtended12Bit)


class Profile(NamedTuple):
    name: str
    medium: str
    syntaxes: tuple[str, ...]
    capacity: int | None  # in bytes; sticks come in every size

    def holds(self, size: int) -> bool:
        return self.capacity is None or size <= self.capacity

    def syntaxes_for(self, stored: str, *, compress: bool) -> list[str]:
        """What to try, in this order. Nothing is ever compressed with loss."""
        if stored in self.syntaxes and stored not in _PLAIN:
            return [stored]
        packs = compress and uid.JPEGLosslessSV1 in self.syntaxes
        return [uid.JPEGLosslessSV1, *_PLAIN] if packs else [*_PLAIN]


PROFILES = {
    profile.name: profile
    for profile in (
        Profile("STD-GEN-CD", "CD", _PLAIN, 359_844 * SECTOR),  # 80 minutes
        Profile("STD-GEN-DVD-JPEG", "DVD", _JPEG, 2_295_104 * SECTOR),  # one layer of DVD+R
        Profile("STD-GEN-USB-JPEG", "USB stick", _JPEG, None),
    )
}
