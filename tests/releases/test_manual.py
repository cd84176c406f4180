"""What release 0.1 documented, run against today's code."""

import doctest
import os
import pickle
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import snaxdb
from support.release import importing
from support.serving import Server, environment

pytestmark = pytest.mark.slow

SITE = """<site><person id="person0"><name>Zoë</name></person>
<item id="i3"><name>Lamp &amp; shade</name><price>12</price></item></site>"""
# Commands that the manual only names, and whose output a script may parse.
COMMANDS = """
snaxdb query shop.db '//node(), //@*, 1.50, 1e21, map {"a": [1]}' --doc auction
snaxdb query shop.db '//node(), //@*, 1.50, 1e21, map {"a": [1]}' --doc auction --json
snaxdb query shop.db '1 +'
snaxdb query shop.db
snaxdb export shop.db catalogue --at 4
snaxdb diff shop.db catalogue 4 --json
snaxdb drop shop.db catalogue
snaxdb drop shop.db catalogue
snaxdb ls shop.db
snaxdb ls shop.db --json --at 3
snaxdb log shop.db
snaxdb log shop.db --json -n 2
snaxdb history shop.db 5
snaxdb history shop.db
snaxdb backup shop.db copy.db
snaxdb check copy.db
"""


def blocks(release, page, language):
    text = (release / "snaxdb" / page).read_text(encoding="utf-8")
    found = re.findall(rf"^```{language}\n(.*?)^```", text, re.S | re.M)
    assert found
    return found


@pytest.mark.parametrize(
    "page", ["README.md", "docs/api.md", "docs/history.md", "docs/isolation.md", "docs/language.md"]
)
def test_the_python_examples_pass_their_own_assertions(release, page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}
    for example in blocks(release, page, "python"):
        exec(example, names)


def test_the_schedules_give_what_the_manual_shows(release):
    [example] = blocks(release, "docs/schedules.md", "pycon")
    test = doctest.DocTestParser().get_doctest(example, {}, "schedules", None, 0)
    assert doctest.DocTestRunner(verbose=False).run(test) == (0, 5)


def test_a_schedule_that_the_release_pickled_loads(release):
    lines = ["t1: add(1, a, 2)", "t2: query(1, a//*/b)"]
    program = f"import pickle, snaxdb.schedules as s; print(pickle.dumps(s.parse({lines})).hex())"
    command = [sys.executable, "-P", "-c", program]
    pickled = bytes.fromhex(
        subprocess.check_output(command, env=environment(**importing(release)), text=True)
    )
    assert b"LabelPath" not in pickled
    assert pickle.loads(pickled) == snaxdb.schedules.parse(lines)


@pytest.mark.posix  # release 0.1 needs it
def test_commands_give_the_same_output_and_status(release, tmp_path):
    def outcomes(folder, variables):
        folder.mkdir()
        for name in "catalogue.xml", "auction.xml.gz":
            (folder / name).write_text(SITE, encoding="utf-8")
        for words in filter(None, map(shlex.split, script.splitlines())):
            command = [sys.executable, "-m", *words]
            done = subprocess.run(command, cwd=folder, env=environment(**variables), capture_output=True)
            yield words, done.returncode, re.sub(rb"\d{4}-\d\d-\d\d[T ][\d:.+]+", b"TIME", done.stdout)
        yield (folder / "catalogue.xml").read_bytes()

    readme = blocks(release, "README.md", "sh")[-1]
    manual = blocks(release, "docs/cli.md", "sh")[0]
    script = manual + readme + COMMANDS
    expected = list(outcomes(tmp_path / "old", importing(release)))
    assert [status for _, status, _ in expected[:-1] if status] == [1, 2, 1]
    assert list(outcomes(tmp_path / "new", {})) == expected


@pytest.mark.posix
@pytest.mark.skipif(shutil.which("curl") is None, reason="needs curl")
def test_the_walk_through_with_curl_gives_what_it_shows(release, tmp_path):
    lines = "".join(blocks(release, "docs/server.md", "console")).splitlines()
    script = "\n".join(line.removeprefix("$ ") for line in lines if line.startswith("$ "))
    shown = [line for line in lines if not line.startswith("$ ")]
    snaxdb.open(tmp_path / "db").close()
    with Server(tmp_path / "db") as server:
        command = ["sh", "-ec", script.replace("http://127.0.0.1:8642", server.url)]
        printed = subprocess.check_output(
            command, cwd=tmp_path, env=os.environ | {"no_proxy": "*"}, text=True
        )
    assert printed.splitlines() == shown


def test_each_public_name_remains_and_has_gained_only_optional_keywords(release):
    def listed(root):
        return (root / "tests/interface.txt").read_text(encoding="utf-8").splitlines()

    def extends(new, old):
        """Whether a line is another but for keyword-only arguments with defaults."""
        head, star, keywords = new.removesuffix(")").partition(", *, ")
        kept = [keyword for keyword in keywords.split(", ") if "=" not in keyword or keyword in old]
        return bool(star) and old == f"{head}{star * bool(kept)}{', '.join(kept)})"

    today = listed(Path(__file__).parents[2])
    gone = set(listed(release / "snaxdb")) - set(today)
    assert [old for old in gone if not any(extends(new, old) for new in today)] == []
