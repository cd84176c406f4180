"""All four views in a real browser. Anything that it logs, such as a breach of policy, fails the test."""

import pytest

from support.console import ENDLESS, Console, Page, chromium

pytestmark = pytest.mark.slow

MARKUP = """<img src=x onerror="console.error('ran')"><script>console.error('ran')</script>"""
NAME = "<b>a&b</b>/#?=%20 倉"
ESCAPED = MARKUP.replace("<", "&lt;").replace('"', "&quot;")
XML = f'<r k="{ESCAPED}"><t>{ESCAPED}</t><!--{MARKUP}--><?p {MARKUP}?><script><b/>1</script></r>'.encode()
ENTER, ESCAPE, CONTROL = "\ue007", "\ue00c", "\ue009"  # WebDriver's codes
PAGE_DOWN, LEFT, RIGHT, DOWN = "\ue00f", "\ue012", "\ue014", "\ue015"


@pytest.fixture(scope="module")
def driver():
    with chromium() as started:
        yield started


@pytest.fixture
def page(driver):
    yield (opened := Page(driver))
    assert opened.texts("main :is(img, script, b)") == []
    nameless = [
        control.get_attribute("outerHTML")
        for control in driver.find_elements(
            "css selector", "main > :not([hidden]) :is(input, textarea, button)"
        )
        if control.is_displayed() and not control.accessible_name
    ]
    driver.get("about:blank")
    assert (nameless, opened.complaints()) == ([], [])


def test_browse_shows_markup_as_text_and_a_nodes_versions(page, console):
    first = console.local.load(NAME, XML, message=MARKUP)
    console.local.update("replace value of node /r/t with 'new'", doc=NAME)
    page.open(console)
    page.expect("#document-name", NAME)
    assert page.texts(".line .markup") == [
        f'<r k="{MARKUP}">',
        "<t>new</t>",
        f"<!--{MARKUP}-->",
        f"<?p {MARKUP}?>",
        "<script>",
    ]
    page.click(".line", "<t>")
    page.expect("#node .path", "/r[1]/t[1]")
    page.expect(".versions li:last-child", f"From commit {first} until commit {first + 1}{MARKUP}")
    page.type("#browse-at", str(first), ENTER)
    page.expect(".line", f"<t>{MARKUP}</t>")


def test_browse_pages_and_jumps_and_works_by_keyboard(page, console):
    with console.local.transaction() as tx:
        tx.load("wide", b"<r>" + b"".join(b"<a n='%d'><b/></a>" % n for n in range(1, 5001)) + b"</r>")
        for number in range(150):
            tx.load(f"d{number:03}", b"<small/>")
    page.open(console)
    page.type("#documents .pager input", "150", ENTER)
    page.find("#documents a", "d149").send_keys(DOWN)
    page.press(ENTER)
    page.expect(".tree .pager", "of 5,000")
    page.type(".tree .pager input", "4321", ENTER)
    page.expect(".line", '<a n="4321">')
    page.find("[role=treeitem]").send_keys(DOWN)
    page.press(RIGHT)
    page.expect(".line", "<b/>")
    page.press(RIGHT)
    page.expect("#node .path", "/r[1]/a[4321]/b[1]")
    page.press(LEFT)
    page.press(PAGE_DOWN)
    page.expect(".tree .pager", "4,520 of")
    console.local.update("rename node /r as 'renamed'", doc="wide")
    page.click("#refresh:not([hidden])")
    page.expect(".line", "<renamed>")
    page.type("#document-filter", "D07")
    page.expect("#documents li:first-child", "d070")
    assert len(page.texts("#documents li")) == 10


def test_query_pages_plans_and_points_at_errors(page, console):
    console.local.load(NAME, XML)
    page.open(console, "#query")
    page.type("#statement", "/r/t, string(/r/@k), 1 to 200", CONTROL, ENTER)
    page.expect(".summary", "202 items")
    assert page.texts(".items pre")[1:3] == [MARKUP, "1"]
    page.click("#result [aria-label^=Last]")
    page.expect(".items li:first-child pre", "199")
    page.click("#explain")
    page.expect(".plan", "[paths]")
    page.type("#statement", "1,", ENTER, "'倉', cuont(2)", CONTROL, ENTER)
    page.expect("#result [role=alert]", "Line 2, column 6")
    assert page.texts("#editor-lines div:nth-child(2) mark") == ["cuont"]
    page.type("#statement", "error(xs:QName('e'), /r/t)", CONTROL, ENTER)
    page.expect("#result [role=alert]", MARKUP)
    console.local.put_module("m", "module namespace m = 'urn:m'; declare function m:f($n) { 1 idiv $n };")
    page.type("#statement", "import module namespace m = 'urn:m'; m:f(0)", CONTROL, ENTER)
    page.expect("#result [role=alert]", "In module m, line 1")
    assert page.texts("mark") == []
    page.type("#statement", "/r/script", CONTROL, ENTER)
    page.click(".items a", NAME)
    page.expect("#node .path", "/r[1]/script[1]")


def test_query_stops_and_updates_only_when_told_to(page, console):
    last = console.local.load("a", b"<a>1</a>")
    page.open(console, "#query")
    page.type("#statement", ENDLESS, CONTROL, ENTER)
    page.press(ESCAPE)
    page.expect("#result", "It was stopped")
    page.type("#statement", "replace value of node /a with 2", CONTROL, ENTER)
    page.expect("#result", "It has not been run")
    assert console.local.last_commit == last
    page.type("#result input", MARKUP, ENTER)
    page.click("#result a", f"commit {last + 1}")
    page.expect("#commit h2", MARKUP)
    assert console.local.query("string(/a)", doc="a") == ["2"]


def test_an_update_shows_its_hint_and_an_error_keeps_a_names_case(page, console):
    console.local.load("a", b"<a xmlns='urn:a'/>")
    page.open(console, "#query")
    page.type("#statement", "insert node <b/> into /*", CONTROL, ENTER)
    page.click("#commit-update")
    page.expect("#result .warn", "<b> is in no namespace")
    page.type("#statement", "error(xs:QName('e'), 'xs:date is wanted')", CONTROL, ENTER)
    page.expect("#result .bad", "xs:date is wanted")


def test_history_is_live_and_reverts_after_a_confirmation(page, console):
    db = console.local
    db.load(NAME, XML)
    page.open(console, "#history")
    page.expect("#commit summary", NAME)
    first = db.update("replace value of node /r/t with 'one'", doc=NAME, message=MARKUP + "first")
    second = db.update("replace value of node /r/t with 'two'", doc=NAME, message="second")
    page.expect(f"[data-key='commit {second}']")
    page.click(f"[data-key='commit {first}']", MARKUP)
    page.expect("del", MARKUP)
    page.click("#revert")
    page.click("#confirm-yes")
    page.expect("#commit [role=alert]", f"commit {second} has since changed /r[1]/t[1]")
    page.click("#commit [role=alert] a")
    page.expect("#commit h2", "second")
    page.click("#revert")
    page.press(ENTER)  # on Cancel
    page.click("#revert")
    assert db.last_commit == second
    page.click("#confirm-yes")
    page.expect(".timeline li:first-child", f"revert commit {second}")
    assert db.query("string(/r/t)", doc=NAME) == ["one"]
    page.click("#commit a", "Browse as of this commit")
    page.expect(".line", "<t>two</t>")


def test_history_shows_the_changed_lines_of_a_module(page, console):
    for comment in "old", MARKUP:
        console.local.put_module("lib", f'module namespace m = "urn:m";\n(: {comment} :)')
    page.open(console, "#history")
    page.expect("#commit summary", "lib")
    page.expect("#commit .change", "line 2")
    page.expect("#commit ins", MARKUP)


def test_transactions_step_through_a_write_skew_and_a_deadlock(page, console):
    console.call("sandbox/reset", scenario="own", protocol="snax")
    page.open(console, "#transactions")
    page.click("#scenarios button", "Write skew")
    page.press("n" * 8)
    page.expect("#rule", "is broken")
    page.click("#protocols button", "OptiX")
    page.press("n" * 8)
    page.expect("[data-tx=T2] .loss", "Lost to T1. This transaction read the value of /bank/ann")
    assert page.texts(".spoiled") == ["value of /bank/ann"]
    assert page.texts("[data-fact='EB list']") == ["12", "1lacks 2"]
    ended, live = (page.find(".version", value).rect for value in ("60", "-30"))
    assert ended["x"] < page.find(".horizon").rect["x"] < ended["x"] + ended["width"] <= live["x"]
    page.click("#scenarios button", "Deadlock")
    page.click("#protocols button", "LockX")
    page.press("n" * 5)
    page.expect("[data-tx=T1] .notice", "Waiting for T2. It needs the RP lock on /bank/bob.")
    page.expect("[data-tx=T2] [data-fact=Locks]", "RP /bank/bob")
    page.click("[aria-label='Step T2']")
    page.expect(".loss", "Lost to T1 in a deadlock")


def test_transactions_take_typed_statements_in_a_third(page, console):
    console.call("sandbox/reset", scenario="own", protocol="snax")
    page.open(console, "#transactions")
    page.click("#add-transaction")
    page.type("[data-tx=T3] input", f'replace value of node /bank/ann with "{ESCAPED}"', ENTER)
    page.expect(".write", "<img src=x")
    page.press("string(/bank/ann)", ENTER)
    page.expect(".outcome", MARKUP)
    page.click("[aria-label='Commit T3']")
    page.expect(".version.is-live", "valid 2, live")
    page.type("[data-tx=T3] input", "1", ENTER)
    page.expect("#refusal", "T3 has committed; begin it again")


def test_a_readonly_console_of_an_empty_store_offers_no_change_in_either_theme(page, db, location):
    with Console(location, "--no-browser", "--readonly") as console:
        page.open(console)
        page.expect("#tree", "snaxdb load")
        db.load("a", b"<a/>")
        page.click("nav a", "History")
        page.expect("#revert:disabled")
        page.click("nav a", "Query")
        page.type("#statement", "delete node /a", CONTROL, ENTER)
        page.expect("#result", "the console is read-only")
        light = page.find("body").value_of_css_property("background-color")
        page.click("#theme[aria-pressed=false]")
        assert page.find("body").value_of_css_property("background-color") != light
        page.driver.get("about:blank")
