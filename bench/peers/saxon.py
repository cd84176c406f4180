"""Saxon, in memory: a peer for queries, and the judge of their answers."""

from __future__ import annotations

from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Final

from lxml import etree

from ...errors import Error

ABSENT: Final = 'Saxon is skipped: saxonche is not installed. It comes with `pip install "snaxdb[bench]"`.'


def installed() -> bool:
    return find_spec("saxonche") is not None


def canonical(answer: str) -> bytes:
    """A serialised result, without the choices that a serialiser is free to make."""
    try:
        return etree.tostring(etree.fromstring(f"<answer>{answer}</answer>"), method="c14n")
    except etree.XMLSyntaxError:
        return answer.encode()


@cache
def _processor() -> Any:
    return import_module("saxonche").PySaxonProcessor(license=False)


class Saxon:
    """One parsed document. Only the thread that made it may use it."""

    def __init__(self, source: Path) -> None:
        self.version = str(_processor().version)
        self._queries = _processor().new_xquery_processor()
        self._queries.set_context(xdm_item=_processor().parse_xml(xml_file_name=str(source)))
        self._queries.set_property("!omit-xml-declaration", "yes")
        self._queries.set_property("!indent", "no")

    def query(self, text: str) -> str:
        try:
            return self._queries.run_query_to_string(query_text=text, encoding="utf-8") or ""
        except import_module("saxonche").PySaxonApiError as error:
            raise Error(f"Saxon reports: {str(error).strip()}") from None
