"""Links that would lead a tool from a mount, or from extracted files, to the examiner's own."""

from __future__ import annotations

from fsmount.doubts import Kind
from fsmount.text import decode
from fsmount.tree.builder import segments
from fsmount.tree.tree import Tree


def leaves(tree: Tree, link: int, target: bytes) -> bool:
    """Whether the target is absolute, or climbs past the root."""
    if target.startswith(b"/"):
        return True
    depth, folder = 0, tree.parents[link]
    while tree.parents[folder] != folder:
        depth, folder = depth + 1, tree.parents[folder]
    for name in segments(target):
        depth += -1 if name == b".." else 1
        if depth < 0:
            return True
    return False


def leaving_warning(path: str, target: bytes, what: str) -> str:
    return (
        f"{Kind.LINK_LEAVES.value}: links such as {path} -> {decode(target)} lead out of {what}, "
        "to this machine's own files. To keep them inside, use -o symlinks=confined"
    )
