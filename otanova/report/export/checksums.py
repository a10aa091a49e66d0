"""A report carries a checksum of itself, which tells later whether anybody has edited it."""

import hashlib
import re
from collections.abc import Sequence

#: A writer puts this into its file, ahead of any text of the user's.
BLANK = "otanova:" + "0" * 64
_SEAL = re.compile(rb"otanova:[0-9a-f]{64}")


def sealed(parts: Sequence[bytes]) -> list[bytes]:
    """Write the checksum of a file's parts over the seal in the first of them."""
    first, *rest = parts
    digest = hashlib.sha256()
    for part in (_SEAL.sub(BLANK.encode(), first, count=1), *rest):
        digest.update(hashlib.sha256(part).digest())
    return [_SEAL.sub(f"otanova:{digest.hexdigest()}".encode(), first, count=1), *rest]


def has_seal(part: bytes) -> bool:
    """Whether a file's first part holds a seal, broken or not."""
    return _SEAL.search(part) is not None


def is_intact(parts: Sequence[bytes]) -> bool:
    """Whether a file's parts are just as `sealed` left them."""
    return has_seal(parts[0]) and sealed(parts)[0] == parts[0]
