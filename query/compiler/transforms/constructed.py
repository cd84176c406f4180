"""Rows for a constructed tree, so that the second pass of a transformation runs as the first does."""

from __future__ import annotations

from typing import Any, Final

from ....errors import LimitError
from ....mvcc.read.xdm import XNode
from ....storage.model import ATTRIBUTE, DOCUMENT, ELEMENT
from ....storage.summary import Summary
from ...nodes.memory import MemoryNode
from ..runtime import Evaluation
from .rules import Rows

_MAX_NODES: Final = 500_000
_MAX_PATHS: Final = 50_000


class ConstructedRows(Rows):
    """A constructed subtree as rows.

    Its paths are those of a summary that the constructed trees of one evaluation share.
    """

    __slots__ = ("_form", "_nodes", "_places")

    def __init__(self, root: MemoryNode, summary: Summary) -> None:
        self.summary, self.kinds, self.depths = summary, summary.kinds, summary.depths
        nodes: list[MemoryNode] = []
        paths: list[int] = []
        find, add = summary.find, summary.add
        levels = [(iter((root,)), 0)]
        while levels:
            siblings, parent = levels[-1]
            for node in siblings:
                kind = node.kind
                path = (
                    0 if kind == DOCUMENT else find(parent, kind, node.name) or add(parent, kind, node.name)
                )
                nodes.append(node)
                paths.append(path)
                if kind <= ELEMENT:
                    for attribute in node.open().attributes:
                        nodes.append(attribute)
                        name = attribute.name
                        paths.append(find(path, ATTRIBUTE, name) or add(path, ATTRIBUTE, name))
                    levels.append((iter(node.children), path))
                    break
            else:
                levels.pop()
        self.paths, self.values = [*paths, 0], [node.value for node in nodes]
        self._nodes, self._form = nodes, root.form
        self._places: dict[XNode, int] = {}

    @classmethod
    def of(cls, run: Evaluation, node: MemoryNode) -> ConstructedRows | None:
        """The rows of an element or document, unless it is too large or too deep."""
        if node.kind > ELEMENT or ConstructedRows in run.memory:
            return None
        form: Any = node.freeze()
        if (form[5] if type(form) is tuple else len(form)) > _MAX_NODES:
            return None
        if (summary := run.memory.get(Summary)) is None or len(summary) > _MAX_PATHS:
            summary = run.memory[Summary] = Summary()
        try:
            return cls(node, summary)
        except LimitError:
            run.memory[ConstructedRows] = None  # or each level of the tree would try again
            return None

    def find(self, node: XNode) -> int | None:
        if type(node) is not MemoryNode or self._nodes[0].form is not self._form:
            return None  # `modify` has dropped the form if it changed the tree
        if node.owner is None:
            return 0 if node is self._nodes[0] else None
        if not self._places:
            self._places = {own: at for at, own in enumerate(self._nodes)}
        return self._places.get(node)

    def end(self, at: int) -> int:
        paths, depths = self.paths, self.depths
        depth = depths[paths[at]]
        while depths[paths[at := at + 1]] > depth:
            pass
        return at

    def node(self, at: int) -> Any:
        return self._nodes[at]
