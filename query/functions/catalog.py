"""Which module declares each library function. A test keeps this table true."""

from __future__ import annotations

from typing import Final

_NAMES: Final = {
    "arrays": """
        array:append array:filter array:flatten array:fold-left array:fold-right array:for-each
        array:for-each-pair array:get array:head array:insert-before array:join array:put array:remove
        array:reverse array:size array:sort array:subarray array:tail
    """,
    "dates": """
        adjust-date-to-timezone adjust-dateTime-to-timezone adjust-time-to-timezone current-date
        current-dateTime current-time dateTime day-from-date day-from-dateTime days-from-duration
        hours-from-dateTime hours-from-duration hours-from-time implicit-timezone minutes-from-dateTime
        minutes-from-duration minutes-from-time month-from-date month-from-dateTime months-from-duration
        seconds-from-dateTime seconds-from-duration seconds-from-time timezone-from-date
        timezone-from-dateTime timezone-from-time year-from-date year-from-dateTime years-from-duration
    """,
    "diagnostics": "error trace",
    "documents": """
        available-environment-variables collection doc doc-available document-uri environment-variable
        json-doc load-xquery-module transform unparsed-text unparsed-text-available unparsed-text-lines
        uri-collection
    """,
    "format_date": "format-date format-dateTime format-time",
    "format_integer": "default-language format-integer",
    "format_number": "format-number",
    "higher_order": """
        apply filter fold-left fold-right for-each for-each-pair function-arity function-lookup
        function-name random-number-generator sort
    """,
    "hits": "ft:hits",
    "ids": "element-with-id id idref",
    "ietf_date": "parse-ietf-date",
    "json_text": "json-to-xml parse-json xml-to-json",
    "maps": """
        map:contains map:entry map:find map:for-each map:get map:keys map:merge map:put map:remove map:size
    """,
    "mathematics": """
        math:acos math:asin math:atan math:atan2 math:cos math:exp math:exp10 math:log math:log10 math:pi
        math:pow math:sin math:sqrt math:tan
    """,
    "nodes": """
        QName generate-id has-children in-scope-prefixes innermost lang local-name
        local-name-from-QName name namespace-uri namespace-uri-for-prefix namespace-uri-from-QName nilled
        node-name outermost path prefix-from-QName resolve-QName root
    """,
    "numeric": "abs avg ceiling floor max min number round round-half-to-even sum",
    "regexes": "analyze-string matches replace tokenize",
    "sequences": """
        boolean count data deep-equal distinct-values empty exactly-one exists false head index-of
        insert-before last not one-or-more position remove reverse subsequence tail true unordered
        zero-or-one
    """,
    "serialization": "serialize",
    "strings": """
        codepoint-equal codepoints-to-string collation-key compare concat contains contains-token
        default-collation ends-with lower-case normalize-space normalize-unicode starts-with string
        string-join string-length string-to-codepoints substring substring-after substring-before translate
        upper-case
    """,
    "uris": "base-uri encode-for-uri escape-html-uri iri-to-uri resolve-uri static-base-uri",
    "xml_text": "parse-xml parse-xml-fragment",
}

MODULES: Final = {name: module for module, names in _NAMES.items() for name in names.split()}
