"""The command `load`: which files it reads, what it calls them, and its progress bar."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from fnmatch import fnmatchcase
from typing import Any, Final

import click

from ...errors import DisconnectedError, Error, ExistsError, InDoubtError, NotFoundError
from ...storage import system
from ..output import temporary_beside
from . import locations, options, terminal
from .locations import AnyDatabase, AnyTransaction

_STDIN: Final = "-"
_XML_FILES: Final = ("*.xml", "*.xml.gz")


@click.command(
    epilog=options.examples(
        "snaxdb load shop.db auction.xml.gz",
        "snaxdb load shop.db invoices/ --name invoices --replace",
        "snaxdb load shop.db help/ --include '*.page'",
        "snaxdb load shop.db articles/ --dtd-path dtds/ --xinclude",
        "cat old.xml | snaxdb load shop.db - --name old --encoding cp1252",
    )
)
@options.db
@click.argument("paths", metavar="FILE...", nargs=-1, required=True)
@click.option(
    "--name",
    type=terminal.argument_text,
    metavar="NAME",
    help="The document's name; for a folder, a prefix of names.",
)
@click.option(
    "--include",
    multiple=True,
    default=_XML_FILES,
    metavar="PATTERN",
    help="Take from a folder the files whose names match, in place of *.xml and *.xml.gz. Repeatable.",
)
@click.option("--replace", is_flag=True, help="Replace documents that have the same names.")
@click.option("--encoding", metavar="NAME", help="Read the files in this encoding, whatever they declare.")
@click.option("--dtd", is_flag=True, help="Read external DTDs and entities from each file's own folder.")
@options.dtd_path
@options.xinclude
@options.message
def load(
    location: str,
    paths: Sequence[str],
    name: str | None,
    include: Sequence[str],
    replace: bool,
    encoding: str | None,
    dtd: bool,
    dtd_path: Sequence[str],
    xinclude: bool,
    message: str | None,
) -> None:
    """Store XML files, creating the database if need be.

    FILE is a file, which may be gzipped, a folder, or - for standard input. auction.xml.gz becomes the
    document `auction`. A folder gives the .xml and .xml.gz files in and below it, named by their paths
    within it. Either all the files are loaded, in one commit, or none is.
    """
    if os.path.isfile(location):
        raise NotFoundError(
            f"{location} is a file, but the database's folder comes first: snaxdb load DB FILE"
        )
    paths = [found for path in paths for found in system.expand_wildcards(path)]
    files = _files_by_name(paths, name, include)

    def load_into(target: AnyDatabase | AnyTransaction, name: str, path: str, **more: Any) -> int | None:
        source = sys.stdin.buffer if path == _STDIN else path
        try:
            return target.load(
                name,
                source,
                replace=replace,
                encoding=encoding,
                dtd=dtd,
                dtd_path=dtd_path,
                xinclude=xinclude,
                progress=bar(path),
                **more,
            )
        except Error as error:
            is_in_doubt = isinstance(error, DisconnectedError | InDoubtError) and target is db
            error.add_note(
                f"This was while loading {_shown(path)}.{'' if is_in_doubt else ' Nothing was loaded.'}"
            )
            raise

    with creating(location) as db, _progress(files) as bar:
        if not replace:
            _refuse_taken(db, files)
        if len(files) == 1:  # `Database.load` wins over concurrent updates, where a transaction may not
            number = load_into(db, *next(iter(files.items())), message=message)
        else:
            with db.transaction(message=message) as tx:
                for each in files.items():
                    load_into(tx, *each)
                number = tx.commit()
    print(f"Loaded {terminal.some(list(files))} in commit {number}.")


@contextmanager
def creating(location: str) -> Iterator[AnyDatabase]:
    """Open DB. If that makes its folder and then nothing is loaded, the folder goes again."""
    is_new = not os.path.lexists(location)
    try:
        with locations.reach(location, write=True, create=True) as db:
            yield db
    except BaseException:
        if is_new and os.path.isdir(location):
            with suppress(Error, OSError):
                _remove_if_unused(os.path.abspath(location))
        raise


def _remove_if_unused(folder: str) -> None:
    """Others may have opened it meanwhile. A lock protocol's handle is let in only if none of them writes."""
    import shutil

    aside = temporary_beside(folder)  # so that nobody finds half a store
    with locations.open_database(folder, write=True, protocol="lockx") as db:
        if db.last_commit:
            return
        with suppress(PermissionError):
            os.rename(folder, aside)
    if not os.path.isdir(aside):  # Windows moves only a folder that nobody has open
        os.rename(folder, aside)
        is_unused = False
        try:
            with locations.open_database(aside) as db:
                is_unused = not db.last_commit  # another may have come and gone in between
        finally:
            if not is_unused:
                os.rename(aside, folder)
        if not is_unused:
            return
    shutil.rmtree(aside)


def _files_by_name(paths: Sequence[str], name: str | None, include: Sequence[str]) -> dict[str, str]:
    if name is not None and len(paths) > 1:
        raise click.UsageError("--name goes with one file or one folder; load the others separately")
    if name is None and _STDIN in paths:
        raise click.UsageError("standard input has no file name, so name the document with --name")
    files: dict[str, str] = {}
    for given in paths:
        for found, path in _expand(given, name, include):
            if files.setdefault(found, path) != path:
                raise ExistsError(
                    f"{files[found]} and {path} would both be named {found!r}; load one of them separately "
                    "with --name, or load a folder that holds both, whose files are named by their paths"
                )
    return files


def _expand(path: str, name: str | None, include: Sequence[str]) -> Iterator[tuple[str, str]]:
    if path != _STDIN and os.path.isdir(path):
        prefix = f"{name.rstrip('/')}/" if name else ""
        for file in _files_in(path, include):
            yield prefix + default_name(os.path.relpath(file, path)), file
    elif path == _STDIN or os.path.exists(path):
        yield default_name(os.path.basename(path)) if name is None else name, path
    else:
        advice = "URLs are not fetched, so download it first" if "://" in path else "nothing was loaded"
        raise NotFoundError(f"no such file or folder: {path!r}; {advice}")


def default_name(path: str) -> str:
    unzipped = path[:-3] if path.lower().endswith(".gz") else path
    return terminal.argument_text(os.path.splitext(unzipped)[0].replace(os.sep, "/"))


def _files_in(folder: str, include: Sequence[str]) -> list[str]:
    """Hidden entries and links to folders are passed over, and named on standard error with other files."""
    files, skipped, pending = [], [], [folder]
    while pending:
        with os.scandir(pending.pop()) as entries:
            for entry in entries:
                if entry.name.startswith("."):
                    skipped.append(entry.path)
                elif system.is_plain_folder(entry):
                    pending.append(entry.path)
                elif entry.is_file() and any(fnmatchcase(entry.name.lower(), p.lower()) for p in include):
                    files.append(entry.path)
                else:
                    skipped.append(entry.path)
    wanted, advice = " or ".join(include), "--include PATTERN takes other files"
    if skipped:
        terminal.note(f"Skipped, as hidden or not {wanted}: {terminal.some(sorted(skipped))}; {advice}.")
    if not files:
        raise NotFoundError(f"{folder} holds no {wanted} files")
    return sorted(files)


def _refuse_taken(db: AnyDatabase, files: dict[str, str]) -> None:
    """Say so before reading anything, rather than after the files that come first."""
    if taken := [name for name in db.documents() if name in files]:
        raise ExistsError(
            f"the database already has {terminal.some(list(map(repr, taken)))}; "
            "pass --replace to replace what is there, or choose another name with --name"
        )


def _shown(path: str) -> str:
    return "standard input" if path == _STDIN else terminal.one_line(path)


_Bar = Callable[[str], Callable[[int, int | None], None] | None]


@contextmanager
def _progress(files: dict[str, str]) -> Iterator[_Bar]:
    """One bar for all files, on a terminal only. It is called with each path, and gives its callback."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich import progress

    measurable = all(path != _STDIN and os.path.isfile(path) for path in files.values())
    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.DownloadColumn(),
        progress.TimeRemainingColumn(),
        console=terminal.console(stderr=True),
        transient=True,
    ) as display:
        task = display.add_task("", total=sum(map(os.path.getsize, files.values())) if measurable else None)

        def begin(path: str) -> Callable[[int, int | None], None]:
            before = display.tasks[0].completed
            display.update(task, description=_shown(os.path.basename(path))[:30])
            return lambda done, _: display.update(task, completed=before + done)

        yield begin
