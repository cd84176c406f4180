"""What imports and fn:load-xquery-module mean."""

import pytest

import snaxdb

A = 'import module namespace a = "urn:a"; '
B = 'import module namespace b = "urn:b"; '
BLIND = "http://www.w3.org/2005/xpath-functions/collation/html-ascii-case-insensitive"


def put(db, prefix, declarations, name=None):
    db.put_module(name or prefix, f'module namespace {prefix} = "urn:{prefix}";\n{declarations}')


def failure(db, text, **options):
    with pytest.raises(snaxdb.QueryError) as raised:
        db.query(text, **options)
    return raised.value.code, raised.value.module, raised.value.line


def test_modules_import_each_other_in_a_circle(db):
    put(
        db, "a", B + "declare function a:even($n) { $n = 0 or b:odd($n - 1) }; declare variable $a:v := $b:v;"
    )
    put(
        db,
        "b",
        A + "declare function b:odd($n) { $n != 0 and a:even($n - 1) }; declare variable $b:v := $a:v;",
    )
    assert db.query(A + "a:even(3000), a:even(7)") == [True, False]
    assert failure(db, A + "$a:v")[0] == "XQDY0054"
    assert failure(db, A + "Q{urn:b}odd(1)") == ("XPST0017", None, 1)  # imports are not passed on


def test_what_is_private_is_seen_only_in_its_module(db):
    put(
        db,
        "a",
        """declare %private variable $a:v := 1; declare %private function a:f() { $a:v };
        declare function a:look() { function-lookup(xs:QName("a:f"), 0)() };""",
    )
    for text, code in ("$a:v", "XPST0008"), ("a:f()", "XPST0017"):
        with pytest.raises(snaxdb.QueryError, match=f"{code}.*private to the module 'a'"):
            db.query(A + text)
    assert db.query(A + "a:look(), function-lookup(xs:QName('a:f'), 0)") == [1]
    assert db.query(
        A + "declare function a:f() { 2 }; declare variable $a:v := 3; a:look(), a:f(), $a:v"
    ) == [1, 2, 3]
    assert db.query("map:size(load-xquery-module('urn:a')?variables)") == [0]


def test_a_location_chooses_among_the_modules_of_a_namespace(db):
    put(db, "a", "declare function a:f() { 1 };", "v1/a")
    put(db, "a", "declare function a:f() { 2 };", "v2/a")
    put(db, "b", A.replace(";", ' at "./a";') + "declare function b:f() { a:f() };", "v2/b")
    assert db.query(
        A.replace(";", ' at "v1/a";') + B.replace(";", ' at "/no/such.xq";') + "a:f(), b:f()"
    ) == [1, 2]
    assert db.query("load-xquery-module('urn:a', map {'location-hints': 'v2/a'})?functions?*?0()") == [2]
    assert failure(db, A + "1")[0] == "XQST0034"
    assert failure(db, "load-xquery-module('urn:a')")[0] == "FOQM0003"


@pytest.mark.parametrize("times", [1, 300])  # a long loop is fused, and inlines short functions
def test_each_module_has_its_own_settings(db, times):
    db.load("d", b"<r>" + b"<i>X</i>" * times + b"</r>")
    put(
        db,
        "a",
        f"""declare default collation "{BLIND}"; declare base-uri "http://a/";
        declare boundary-space preserve;
        declare default decimal-format decimal-separator = "," grouping-separator = ".";
        declare default element namespace "urn:e"; declare copy-namespaces no-preserve, inherit;
        declare function a:equal($x) {{ $x = "x" }};
        declare function a:has($x) {{ contains($x, "x") }};
        declare function a:other() {{
            string(resolve-uri("b")), format-number(1.5, "0,0"), serialize(<e> {{}}</e>) }};
        declare function a:late() {{ function-lookup(xs:QName("fn:contains"), 2), contains#2 }};
        declare function a:copy($e) {{ <e>{{$e}}</e>/* }};""",
    )
    counts = "count(//i[a:equal(.)]), count(//i[a:has(.)]), count(//i[. = 'x' or contains(., 'x')])"
    assert db.query(A + counts, doc="d") == [times, times, 0]
    assert db.query(A + "a:other()") == ["http://a/b", "1,5", '<e xmlns="urn:e"> </e>']
    assert db.query(A + "a:late() ! .('X', 'x')") == [True, True]
    assert db.query(A + "in-scope-prefixes(a:copy(<i xmlns:p='urn:p'/>)) = 'p'") == [False]


def test_a_new_tree_has_the_base_uri_of_the_module_that_built_it(db):
    put(
        db,
        "a",
        """declare base-uri "http://a/"; declare function a:base($n) { string(base-uri($n)) };
        declare function a:new() { <e><i xml:base="i"/></e>/i, document { <e/> }/e };""",
    )
    text = A + 'declare base-uri "http://main/"; a:new() ! string(base-uri()), a:base(<e>{a:new()}</e>/e)'
    assert db.query(text) == ["http://a/i", "http://a/", "http://main/"]


def test_a_transformation_keeps_the_settings_of_what_it_calls(db):
    db.load("d", b"<r><i>X</i><i>y</i></r>")
    put(db, "a", f'declare default collation "{BLIND}"; declare function a:is($n) {{ name($n) = "I" }};')
    walk = """declare function local:w($n) {
        if ($n instance of element()) then (a:is($n), $n/node() ! local:w(.)) else () };"""
    assert db.query(A + walk + "local:w(/r)", doc="d") == [False, True, True]


def test_an_error_names_its_module_and_line(db):
    put(db, "a", B + "\ndeclare function a:f($x) {\n b:f($x) };\ndeclare variable $a:gone := doc('gone')//x;")
    put(db, "b", "declare function b:f($x) {\n 1 idiv $x };")
    assert failure(db, A + "\n\n\n\na:f(0)") == ("FOAR0001", "b", 3)
    assert failure(db, A + "\n$a:gone[@id = 1]") == ("FODC0002", None, 2)  # the path was moved to its use
    assert db.query(A + "try { a:f(0) } catch * { $err:module, $err:line-number }") == ["b", 3]
    put(db, "b", "declare function b:f($x) { 1 };\ndeclare function b:unused() { nope() };")
    assert failure(db, A + "1") == ("XPST0017", "b", 3)
    assert failure(db, "load-xquery-module('urn:a')") == ("FOQM0003", "b", 3)
    db.drop_module("b")
    with pytest.raises(snaxdb.QueryError, match=r"XQST0059 in module 'a' at line 2.*\n  import module"):
        db.query(A + "1")


@pytest.mark.parametrize(
    ("declarations", "code"),
    [
        ("declare function local:f() { 1 };", "XQST0048"),
        ("declare variable $v := 1;", "XQST0048"),
        ("declare option output:indent 'yes';", "XQST0108"),
        ("declare context item := 1;", "XQST0113"),
        ("declare namespace a = 'urn:a';", "XQST0033"),
        ("import module namespace a = 'urn:b';", "XQST0033"),
        (B + "import module 'urn:b';", "XQST0047"),
        ("import module '';", "XQST0088"),
        ("declare variable $a:v := 1;" + B, "XPST0003"),
        ("1", "XPST0003"),
    ],
)
def test_storing_finds_the_faults_of_a_prolog(db, declarations, code):
    with pytest.raises(snaxdb.QueryError) as raised:
        put(db, "a", declarations)
    assert (raised.value.code, raised.value.module, raised.value.line) == (code, "a", 2)


def test_an_imported_updating_function_makes_the_statement_updating(db):
    db.load("d", b"<r>t</r>")
    put(db, "a", "declare updating function a:add($to) { insert node <n>{$to/text()}</n> into $to };")
    with pytest.raises(snaxdb.UsageError, match="only reads"):
        db.query(A + "a:add(/r)", doc="d")
    assert failure(db, A + "a:add(/r), 1")[0] == "XUST0001"
    assert failure(db, A + "a:add#1(/r)", doc="d")[0] == "XUDY0038"
    assert db.query(A + "(copy $c := <c/> modify a:add($c) return $c)").serialize() == "<c><n/></c>"
    db.update(A + "a:add(/r)", doc="d")
    assert db.export("d") == "<r>t<n>t</n></r>"


def test_a_function_that_builds_nodes_is_called_each_time(db):
    put(db, "a", B + "declare function a:f() { b:f() };")
    put(db, "b", "declare function b:f() { <n/> }; declare variable $b:n := <n/>;")
    assert db.query(A + B + "count(((1 to 3) ! a:f())/.), count(((1 to 3) ! $b:n)/.)") == [3, 1]


def test_variables_take_the_callers_values_and_context_item(db):
    db.load("d", b"<r>1</r>")
    put(db, "a", "declare variable $a:n as xs:integer external := 5; declare variable $a:sum := . + $a:n;")
    assert db.query(A + "$a:sum", doc="d") == [6]
    assert db.query(A + "$a:sum", doc="d", variables={"a:n": 7}) == [8]
    assert db.query(A + "declare context item := $a:n; $a:sum") == [10]
    assert failure(db, A + "$a:sum")[0] == "XPDY0002"
    put(db, "b", "declare context item as element() external;")
    assert failure(db, B + "1", doc="d") == ("XPTY0004", "b", 2)
    assert db.query(B + "1") == [1]


def test_each_load_has_variables_of_its_own(db):
    put(db, "a", "declare variable $a:v as xs:integer external := 1; declare function a:f() { $a:v };")
    load = "load-xquery-module('urn:a', map {{'variables': map {{xs:QName('a:v'): {}}}}})?functions?*?0()"
    assert db.query(A + f"{load.format(2)}, a:f(), {load.format(3)}") == [2, 1, 3]
    assert failure(db, A + load.format("<n>2</n>"))[0] == "FOQM0005"


def test_a_variables_error_is_caught_only_around_a_load(db):
    put(db, "a", "declare variable $a:v := 1 idiv 0;")
    assert db.query("try { load-xquery-module('urn:a') } catch err:FOAR0001 { 'caught' }") == ["caught"]
    assert failure(db, A + "try { $a:v } catch * { 'caught' }") == ("FOAR0001", "a", 2)


def test_a_large_function_is_first_called_deep_in_a_recursion(db):
    cases = " ".join(f"case element(e{n}) return {n}" for n in range(90))
    put(db, "a", f"declare function a:f($e) {{ typeswitch ($e) {cases} default return 0 }};")
    down = "declare function local:f($n) { if ($n) then local:f($n - 1) else a:f(<e89/>) }; local:f($depth)"
    assert db.query(A + down, variables={"depth": 130}) == [89]


def test_a_loaded_function_sees_a_copy_change(db):
    put(db, "a", "declare function a:f($e) { (1, 2) ! count($e/*) };")
    text = """let $f := load-xquery-module('urn:a')?functions?*?1
        return copy $c := <c/> modify insert node <n>{$f($c)}</n> into $c return $f($c)"""
    assert db.query(text) == [1, 1]


def test_a_module_that_loads_itself_for_ever_is_an_error(db):
    put(db, "a", "declare variable $a:v := load-xquery-module('urn:a');")
    assert failure(db, A + "$a:v")[0] == "XPDY0130"


def test_a_modules_functions_use_the_indexes_and_only_those_called_are_explained(db):
    put(
        db,
        "a",
        """declare variable $a:items := doc('d')//i; declare function a:unused() { 1 };
        declare function a:find($id) { $a:items[@id = $id] };""",
    )
    plan = db.explain(A + "a:find('x')")
    assert "function a:find" in plan and "values" in plan and "unused" not in plan


def test_a_formats_name_is_read_with_the_prefixes_around_the_call(db):
    body = """<e xmlns:z="urn:z">{format-number(-1, "0", "z:d")}</e>"""
    put(db, "a", f'declare decimal-format Q{{urn:z}}d minus-sign = "_"; declare function a:f() {{ {body} }};')
    own = 'declare decimal-format Q{urn:z}d minus-sign = "!"; '
    assert db.query(A + own + "a:f(), " + body).strings() == ["_1", "!1"]
