"""Log entries, changes and node versions as JSON. The command line writes the same."""

from __future__ import annotations

from datetime import datetime

from ...mvcc.diff import Change
from ...mvcc.history import LogEntry
from ...mvcc.versions import NodeVersion
from ..history.blame import Life
from ..listing import Diff, Diffs
from .values import Json


def encode(record: LogEntry | NodeVersion) -> Json:
    return record._asdict() | {"time": record.time and record.time.isoformat()}


def encode_life(life: Life) -> Json:
    return life._asdict() | {"versions": list(map(encode, life.versions))}


def decode_life(life: Json) -> Life:
    return Life(life["document"], life["path"], list(map(decode_version, life["versions"])))


def encode_diffs(diffs: dict[str, list[Change]]) -> Json:
    return {name: [change._asdict() for change in found] for name, found in diffs.items()}


def decode_diffs(diffs: Json) -> dict[str, list[Change]]:
    return Diffs({name: Diff(map(decode_change, found)) for name, found in diffs.items()})


def decode_change(change: Json) -> Change:
    return Change._make(change[field] for field in Change._fields)


def decode_entry(entry: Json) -> LogEntry:
    return LogEntry(
        entry["commit"], datetime.fromisoformat(entry["time"]), entry["message"], entry["documents"]
    )


def decode_version(version: Json) -> NodeVersion:
    time = version["time"] and datetime.fromisoformat(version["time"])
    return NodeVersion(version["valid"], version["invalid"], version["xml"], time, version["message"])
