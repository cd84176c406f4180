"""A PostgreSQL URL's password shows nowhere, wherever the URL stands and however it is misspelt."""

import socket

import pytest

import snaxdb
from snaxdb.api.cli import passwords, program, prompt
from support.postgres import PASSWORD

MISSPELT = [
    f"{start}app:{PASSWORD}@127.0.0.1:PORT/shop"
    for start in (
        *(
            "postgre://",
            "postgersql://",
            "postgresql:/",
            "postgresql//",
            "postgresql:",
            "postgresql+psycopg://",
        ),
        *("pg://", "psql://", " postgresql://", "'postgresql://", ""),
    )
] + [
    f"jdbc:postgresql://127.0.0.1:PORT/shop?user=app&password={PASSWORD}",
    f"postgresql://127.0.0.1:PORT/shop?pasword={PASSWORD}",
    f"postgresql://app:a/b@{PASSWORD}@127.0.0.1:PORT/shop",
    f"postgresql://app:a?pw=@{PASSWORD}@127.0.0.1:x/shop",
    f"postgresql://127.0.0.1:x/shop?password=a@{PASSWORD}",
]

pytestmark = pytest.mark.folder  # where they need PostgreSQL, they name it


@pytest.fixture
def url(request):
    """The parameter, with a port that this test holds and does not listen on."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield request.param.replace("PORT", str(held.getsockname()[1]))


@pytest.fixture
def quiet(cli, tmp_path):
    """Runs a command, and checks its output. In the end, no file's name or content has the password."""

    def run(*arguments, **options):
        outcome = cli(*arguments, **options)
        assert PASSWORD not in outcome.out + outcome.err and "a fault in" not in outcome.err, arguments
        return outcome

    (tmp_path / "a.xml").write_text("<a>1</a>")
    yield run
    for path in tmp_path.rglob("*"):
        assert PASSWORD not in str(path) and not (path.is_file() and PASSWORD.encode() in path.read_bytes())


@pytest.mark.parametrize("url", [*MISSPELT, f"host=127.0.0.1 port=PORT password={PASSWORD}"], indirect=True)
def test_a_misspelt_url_is_refused_and_makes_no_folder(quiet, tmp_path, url):
    for command in ("load", url, "a.xml"), ("query", url, "1"), ("checkin", url, "."):
        status, _, err = quiet(*command)
        assert status == 1 and "postgresql://" in err
    assert [path.name for path in tmp_path.iterdir()] == ["a.xml"]
    with pytest.raises(snaxdb.UsageError) as caught:
        snaxdb.open(url)
    assert PASSWORD not in str(caught.value)


@pytest.mark.parametrize("name", sorted(set(program.COMMANDS) - {"serve", "backup"}))
@pytest.mark.parametrize("url", [f"postgresql://app:{PASSWORD}@127.0.0.1:PORT/shop"], indirect=True)
def test_a_url_in_the_wrong_place_is_not_repeated(quiet, name, url):
    quiet("load", "db", "a.xml")
    for rest in [url], ["a", url], ["a", "1", url], [f"--at={url}"], ["a", "--doc", url], ["a", "-m", url]:
        quiet(name, "db", *rest)
    quiet(url, name)
    assert name == "schedule" or "postgresql://" in quiet(name, "--help").out


@pytest.mark.parametrize("url", MISSPELT, indirect=True)
def test_the_shell_neither_repeats_nor_keeps_a_password(quiet, tmp_path, monkeypatch, url):
    quiet("load", "db", "a.xml")
    assert quiet("query", "db", url).status == 1
    assert quiet("shell", "db", stdin=f"{url}\nuse {url}\n".replace("'", "")).status == 1
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    for entry in url, f"connect {url}", f'doc("{url}")':
        prompt._history().append_string(entry)
    assert (tmp_path / "snaxdb" / "history").read_text().count("***") == 3


@pytest.mark.parametrize(
    "text",
    [
        "//p:a/@b",
        "p:a[@b]/c",
        "posts//p:a/@b",
        "p:a/@b",
        "parent::a/@b",
        "pw=1",
        "http://a:80/@b",
        "C:/a@b/c",
    ],
)
def test_other_text_stays_as_it_is(text):
    assert passwords.hide([text]) == [text] and passwords.hide_within(text) == text


def test_every_command_works_on_a_url(quiet, postgres, postgres_url, tmp_path):
    url, other = postgres_url, postgres.url(postgres.new_schema())
    assert quiet("ls", url).status == 1
    for name, *rest in [
        *(
            ["load", "a.xml"],
            ["update", "insert node <b/> into /a"],
            ["checkout", "copy"],
            ["checkin", "copy"],
        ),
        *(
            ["query", "/a"],
            ["shell"],
            ["export", "a"],
            ["ls"],
            ["log"],
            ["show", "2"],
            ["diff", "a", "1", "2"],
        ),
        *(["blame", "/a"], ["revert", "2"], ["restore", "a", "2"], ["history", "50"], ["stats"]),
        *(["stats", "--json"], ["check"], ["vacuum"], ["backup", "folder"], ["backup", other], ["drop", "a"]),
    ]:
        assert (outcome := quiet(name, url, *rest)).status == 0, (name, outcome)
    assert quiet("export", other, "a").out == quiet("export", "folder", "a").out != ""
    assert quiet("backup", "folder", other).status == quiet("checkout", "folder", url).status == 1
    assert quiet("ls", url.replace(PASSWORD, f"{PASSWORD}x")).status == 1
    with snaxdb.open(url) as db, db.transaction() as tx:
        assert PASSWORD not in f"{db!r} {tx!r} {db.stats()}"
        with pytest.raises(snaxdb.NotFoundError, match=r"app:\*\*\*@"):
            db.load("d", url)


def test_the_benchmark_gets_the_password(quiet, postgres_url, monkeypatch):
    from snaxdb.bench.postgres import suite

    def measure(_run, _size, url, _xmark):
        snaxdb.open(url).close()
        raise snaxdb.UsageError("connected")

    monkeypatch.setattr(suite, "measure", measure)
    assert "connected" in quiet("bench", "postgres", postgres_url).err
