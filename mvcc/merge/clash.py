"""What a merge raises when the two sides cannot both have their way."""

from __future__ import annotations


class Clash(Exception):
    """Both sides changed one node. It is named by a row in each outline: its own, or the nearest there is."""

    def __init__(
        self, did: str, base: int, mine: int, theirs: int, *, is_gone: bool = False, they: str = "changed it"
    ) -> None:
        self.did = did  # what the file does to the node
        self.base, self.mine, self.theirs = base, mine, theirs
        self.is_gone = is_gone  # whether they deleted it
        self.they = "deleted it" if is_gone else they  # what they did
