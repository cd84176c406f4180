"""What every benchmark command shares: its options, a scratch folder, a progress bar, and the outputs."""

from __future__ import annotations

import gc
import os
import platform
import shlex
import signal
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import wraps
from pathlib import Path
from typing import Any, Final, TypeVar

import click

from .. import __version__
from ..api.cli import terminal
from ..api.database import Database
from ..api.transaction import Transaction
from ..errors import Error
from . import machine
from .report.html_page import to_html
from .report.markdown_page import refresh
from .report.model import Report, Section, show, to_json

T = TypeVar("T")

_USUAL_GC_THRESHOLD: Final = 700  # Python 3.11's, which the command line raises for its short commands


@dataclass(frozen=True)
class BenchRun:
    """One run's settings. `folder` is empty scratch space, and `facts` are printed above the results."""

    folder: Path
    seed: int = 0
    full: bool = False
    progress: Callable[[str, int, int], object] = lambda *_: None
    facts: dict[str, str] = field(default_factory=dict)

    def track(self, title: str, steps: Sequence[T]) -> Iterator[T]:
        """The steps, one by one, moving the progress bar."""
        for done, step in enumerate(steps):
            self.progress(title, done, len(steps))
            yield step
        self.progress(title, len(steps), len(steps))


def audit(holds: bool, claim: str) -> None:
    """End the run without figures, unless a claim about an answer or a final state holds."""
    if not holds:
        raise Error(f"the benchmark's audit failed, so it has no figures. This does not hold: {claim}")


def run_counted(
    db: Database, work: Callable[[Transaction], object], **options: Any
) -> tuple[int | None, int]:
    """Give the work to `db.run`. Returns the commit's number, if it wrote, and how many attempts it took."""
    attempts = 0

    def attempt(tx: Transaction) -> int | None:
        nonlocal attempts
        attempts += 1
        work(tx)
        return tx.commit()

    return db.run(attempt, **options), attempts


_FILE: Final = click.Path(dir_okay=False, writable=True, path_type=Path)
_FOLDER: Final = click.Path(exists=True, file_okay=False, writable=True)
_OPTIONS: Final = (
    click.option("--full", is_flag=True, help="Larger documents and longer runs, for figures to quote."),
    click.option("--seed", default=0, show_default=True, help="Seeds the documents and the workloads."),
    click.option(
        "-o",
        "--output",
        type=_FILE,
        metavar="NAME",
        default="snaxdb-bench",
        show_default=True,
        help="Write NAME.html and NAME.json.",
    ),
    click.option("--markdown", type=_FILE, help="Refresh the tables in this page, and the plots beside it."),
    click.option("--scratch", type=_FOLDER, help="Put the stores here, to measure this folder's disk."),
)
xmark_option: Final = click.option(
    "--xmark",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="An XMark document, plain or gzipped, in place of the generated one.",
)
queries_option: Final = click.option(
    "--queries",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="A folder of .xq files, such as XMark's, in place of the built-in queries.",
)


def reported(measure: Callable[..., Sequence[Section]]) -> Callable[..., None]:
    """Make `measure(run, **its_own_options)` a click callback that has the shared options, and reports."""

    @wraps(measure)
    def callback(
        *, full: bool, seed: int, output: Path, markdown: Path | None, scratch: str | None, **options: Any
    ) -> None:
        if click.get_current_context().invoked_subcommand:  # a group's callback runs before its subcommand
            return
        if output.suffix in (".html", ".json"):
            output = output.with_suffix("")
        for path in filter(None, (output, markdown)):
            if not os.access(path.parent, os.W_OK):
                raise click.UsageError(f"cannot write in the folder {path.parent}")
        facts, started, ticks = _circumstances(), time.monotonic(), machine.processor_ticks()
        with (
            _as_an_application(),
            tempfile.TemporaryDirectory(prefix="snaxdb-bench-", dir=scratch) as folder,
            _bar() as progress,
        ):
            sections = measure(BenchRun(Path(folder).resolve(), seed, full, progress, facts), **options)
        facts["Run"] = f"{'full' if full else 'quick'}, seed {seed}, {time.monotonic() - started:.0f} s"
        busy, stolen = (after - before for before, after in zip(ticks, machine.processor_ticks()))
        if stolen:
            facts["Run"] += f", {stolen / (busy + stolen):.0%} of processor time taken by the host"
        report = Report(facts, sections)
        Path(f"{output}.json").write_text(to_json(report), encoding="utf-8")
        Path(f"{output}.html").write_text(to_html(report), encoding="utf-8")
        if markdown:
            refresh(markdown, measure.__name__, report)
        show(report, terminal.console())
        terminal.note(f"\nThe report, with plots, is {output}.html; the figures are also in {output}.json.")

    for option in reversed(_OPTIONS):
        callback = option(callback)
    return callback


@contextmanager
def _as_an_application() -> Iterator[None]:
    """Collect garbage as often as a library user does, and clear away servers and stores when told to end."""
    thresholds = gc.get_threshold()
    gc.set_threshold(_USUAL_GC_THRESHOLD)
    handlers = {end: signal.signal(end, signal.default_int_handler) for end in machine.requests_to_end()}
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
        for end, handler in handlers.items():
            signal.signal(end, handler)


@contextmanager
def _bar() -> Iterator[Callable[[str, int, int], None]]:
    """It is drawn only between steps: a thread that redraws it would disturb the timings."""
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TaskID, TimeElapsedColumn

    console = terminal.console(stderr=True)
    columns = "{task.description}", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    tasks: dict[str, TaskID] = {}
    hidden = not console.is_terminal
    with Progress(*columns, console=console, auto_refresh=False, transient=True, disable=hidden) as bar:

        def progress(title: str, done: int, total: int) -> None:
            if title not in tasks:
                tasks[title] = bar.add_task(title, total=total)
                if hidden:
                    terminal.note(f"{title} ...")
            bar.update(tasks[title], completed=done, total=total, refresh=True)

        yield progress


def _shareable(argument: str) -> str:
    """A report is made to be shared, so it has only the last part of a path, and nothing of a URL."""
    if "://" in argument:
        return "URL"
    return Path(argument).name if os.path.isabs(argument) else argument


def _circumstances() -> dict[str, str]:
    return {
        "Command": shlex.join(["snaxdb", *map(_shareable, sys.argv[1:])]),
        "Machine": machine.description(),
        "Software": f"snaxdb {__version__}, Python {platform.python_version()}",
    }
