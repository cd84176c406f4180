"""The manual's examples run and give what they show, and its links and source paths lead somewhere."""

import ast
import doctest
import json
import os
import re
import shlex
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import cache
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import unquote

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]
TUTORIAL, MVCC, RECIPES = OWN_TESTS = [
    ROOT / "docs" / f"{name}.md" for name in ("tutorial", "mvcc", "recipes")
]
FOLDERS = (".ci", "api", "bench", "docs", "mvcc", "query", "storage", "tests", "txn")
FENCE = re.compile(r"^ *```(\w*)\n(.*?)^ *```", re.S | re.M)


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.relative_to(ROOT).as_posix())


def read(page):
    return page.read_text(encoding="utf-8")


def prose(page):
    return FENCE.sub("", read(page))


def languages(page):
    return [language for language, _ in FENCE.findall(read(page))]


def run_python(text, names):
    """Run the `python` blocks, and the `pycon` blocks as doctests, in order and in one namespace."""
    for language, code in FENCE.findall(text):
        if language == "python":
            exec(compile(code, "example", "exec"), names)
        elif language == "pycon":
            test, report = doctest.DocTestParser().get_doctest(code, names, "example", None, 0), []
            test.globs = names  # not a copy, which earlier functions would not see
            runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
            failed, attempted = runner.run(test, out=report.append, clear_globs=False)
            assert attempted and not failed, "".join(report)


def run_commands(transcript):
    """Run a `console` block without a shell, and compare what each command prints."""
    for entry in re.split(r"^\$ ", transcript, flags=re.M)[1:]:
        command, _, shown = entry.partition("\n")
        assert not re.search(r"[$%`\\]", command), "shells would differ over this"
        words = shlex.split(command)
        assert words[0] == "snaxdb"
        done = subprocess.run(
            [sys.executable, "-m", *words],
            env={name: value for name, value in os.environ.items() if name != "FORCE_COLOR"},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            timeout=120,
        )
        assert (done.returncode, done.stdout) == (0, shown), command


@pytest.fixture
def names(tmp_path, monkeypatch):
    """The namespace of a page's examples, which run in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return {"__name__": "example"}


@each([page for page in PAGES if {"python", "pycon"} & {*languages(page)} and page not in OWN_TESTS])
def test_a_pages_examples_run_in_order(page, names):
    run_python(read(page), names)


@pytest.mark.outside
def test_the_recipes_run(names):
    pytest.importorskip("fastapi"), pytest.importorskip("pandas")
    run_python(read(RECIPES), names)


@pytest.mark.slow
@pytest.mark.posix
def test_the_fastapi_recipe_sells_each_item_once_with_several_workers(names):
    pytest.importorskip("fastapi")
    setup, app, *_ = (code for _, code in FENCE.findall(read(RECIPES)))
    exec(setup, names)
    Path("app.py").write_text(app, encoding="utf-8")

    def ask(method, path):
        with closing(HTTPConnection("127.0.0.1", listener.getsockname()[1], timeout=120)) as connection:
            connection.request(method, path)
            return json.load(connection.getresponse())

    with socket.create_server(("127.0.0.1", 0)) as listener, ThreadPoolExecutor(8) as pool:
        command = [
            sys.executable,
            "-m",
            "uvicorn",
            "app:app",
            "--workers",
            "2",
            "--fd",
            str(listener.fileno()),
        ]
        with subprocess.Popen(command, pass_fds=[listener.fileno()]) as server:
            try:
                replies = list(pool.map(ask, ["POST"] * 110, ["/items/i1/orders"] * 110))
                assert sorted(reply.get("left", -1) for reply in replies) == [-1] * 10 + list(range(100))
                assert ask("GET", "/items?below=20") == [{"id": "i1", "name": "Lamp", "stock": 0}]
            finally:
                server.terminate()


def test_the_tutorial_gives_what_it_shows(names):
    install, *rest = FENCE.finditer(read(TUTORIAL))
    assert "pip install ." in install[2]  # which needs a network, so it is left to `.ci/run`
    for block in rest:
        assert block[1] in ("python", "pycon", "console")
        if block[1] == "console":
            run_commands(block[2])
        else:
            run_python(block[0], names)


def test_the_mvcc_walk_through_and_its_diagrams_match_the_database(names):
    versions = timelines = 0
    for section in read(MVCC).split("\n## "):
        run_python(section, names)
        diagrams = "".join(code for language, code in FENCE.findall(section) if language == "text")
        for version in re.findall(
            r"(ann|bob) = (-?\d+)\W+valid (\d+)(?:, invalid (\d+)|, (live))?", diagrams
        ):
            check_version(names["db"], *version)
            versions += 1
        for number, events in re.findall(r"^T(\d) (.*)", diagrams, re.M):
            eb = names[f"t{number}"].eb
            assert int(re.findall(r"horizon (\d+)", events)[-1]) == eb.horizon
            assert re.findall(r"commit (\d+)", events) == ([] if eb.own is None else [str(eb.own)])
            timelines += 1
    assert versions and timelines


def check_version(db, account, value, valid, invalid, live):
    """An account has the value from the valid commit on and, if the diagram says when it ends, until then."""
    commits = range(1, db.last_commit + 1)
    seen = [n for n in commits if db.query(f"string(//{account})", doc="bank", at=n) == [value]]
    assert seen[0] == int(valid)
    if invalid or live:
        assert seen == list(range(int(valid), int(invalid or commits.stop)))


@cache
def anchors(page):
    """The anchors that GitHub gives a page's headings."""
    found = []
    for heading in re.findall(r"^#+ (.*)", prose(page), re.M):
        words = re.sub(r"\]\(.*?\)", "", heading).strip().lower()
        found.append(re.sub(r"[^\w -]", "", words).replace(" ", "-"))
    return {f"{name}-{found[:n].count(name)}".removesuffix("-0") for n, name in enumerate(found)}


@each(PAGES)
def test_links_lead_to_files_and_headings(page):
    broken = []
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)", re.sub(r"`[^`\n]*`", "", prose(page))):
        path, _, anchor = unquote(link).partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and target.suffix == ".md" and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []


@cache
def modules():
    found = [*ROOT.glob("*.py"), *(path for folder in FOLDERS for path in (ROOT / folder).rglob("*.py"))]
    return ["/" + path.relative_to(ROOT).as_posix() for path in found]


@each(PAGES)
def test_source_paths_exist(page):
    """A path from a top folder is taken whole. Any other name of a module may leave out its first folders."""
    spans = " ".join(re.findall(r"`([^`\n]*)`", prose(page)))
    blocks = " ".join(code for _, code in FENCE.findall(read(page)))
    rooted = re.findall(
        rf"(?<![\w./-])(?:{'|'.join(map(re.escape, FOLDERS))})/[\w./*-]*", f"{spans} {blocks}"
    )
    missing = [path for path in rooted if not any(ROOT.glob(path.rstrip("./")))]
    for name in re.findall(r"(?<![\w./*-])\w[\w/]*\.py\b", spans):
        if not any(module.endswith(f"/{name}") for module in modules()):
            missing.append(name)
    assert missing == []


def defines(body, dotted):
    name, _, rest = dotted.partition(".")
    for node in body:
        targets = getattr(node, "targets", [getattr(node, "target", node)])
        if any(name in (getattr(target, "name", None), getattr(target, "id", None)) for target in targets):
            return not rest or defines(node.body, rest)
    return False


@each(PAGES)
def test_a_name_that_links_to_a_module_is_defined_there(page):
    links = re.findall(r"\[`([\w.]+)(?<!\.py)`\]\((?!\w+:)([^)]+\.py)\)", prose(page))
    assert [name for name, path in links if not defines(ast.parse(read(page.parent / path)).body, name)] == []


def test_the_readme_lists_every_page():
    readme = read(ROOT / "README.md")
    assert [page.name for page in (ROOT / "docs").glob("*.md") if f"(docs/{page.name})" not in readme] == []
