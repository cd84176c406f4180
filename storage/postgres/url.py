"""A libpq URL: its settings, and a name for it that holds no password."""

from __future__ import annotations

import os
from collections.abc import Hashable
from typing import Final
from urllib.parse import quote

import psycopg
from psycopg.conninfo import conninfo_to_dict, make_conninfo

from ...errors import UsageError

_PATIENCE: Final = 10  # seconds, unless `connect_timeout` is set
_LOCATING: Final = "service", "hostaddr", "options"  # the last may choose the schema


class Url:
    def __init__(self, text: str) -> None:
        self._settings = settings = _parse(text)
        self._name = _name(settings)
        try:
            seconds = int(settings.get("connect_timeout") or os.environ.get("PGCONNECT_TIMEOUT") or _PATIENCE)
        except ValueError:
            raise UsageError("connect_timeout must be a whole number of seconds") from None
        self.patience: float = max(seconds, 2) if seconds > 0 else _PATIENCE

    def __repr__(self) -> str:
        return self._name

    def identity(self) -> Hashable:
        """Return what is equal for two URLs only if they connect in the same way, as the same role."""
        environment = {name: value for name, value in os.environ.items() if name.startswith("PG")}
        return frozenset((self._settings | environment).items())

    def conninfo(self, *, primary: bool) -> str:
        """Return the connection string. With `primary`, hosts that are standbys are passed over."""
        defaults = {"fallback_application_name": "snaxdb"}
        if primary and "PGTARGETSESSIONATTRS" not in os.environ:
            defaults["target_session_attrs"] = "read-write"
        fixed = {"connect_timeout": str(int(self.patience)), "client_encoding": "UTF8"}
        return make_conninfo("", **(defaults | self._settings | fixed))


def _name(settings: dict[str, str]) -> str:
    """Return a URL of the settings that say where the database is."""
    hosts, ports = (settings.get(name, "").split(",") for name in ("host", "port"))
    hosts = [f"[{quote(host, ':')}]" if ":" in host else quote(host, "") for host in hosts]
    places = [f"{host}:{port}" if port else host for host, port in zip(hosts, ports * len(hosts))]
    user = f"{quote(settings['user'], '')}@" if "user" in settings else ""
    more = "&".join(f"{name}={quote(settings[name], ',')}" for name in _LOCATING if name in settings)
    name = f"postgresql://{user}{','.join(places)}/{quote(settings.get('dbname', ''), '')}"
    return f"{name}?{more}" if more else name


def _parse(text: str) -> dict[str, str]:
    """Return a URL's settings. An error quotes none of it, since a misread part may be the password."""
    scheme, _, rest = text.partition("://")
    try:
        parsed = conninfo_to_dict(f"{scheme.lower()}://{rest}")
    except (psycopg.Error, ValueError):
        parsed = None
    if parsed is not None and "\0" not in text:
        settings = {name: str(value) for name, value in parsed.items()}
        hosts, ports = (settings.get(name, "").split(",") for name in ("host", "port"))
        is_misread = (
            "@" in rest.partition("/")[2].partition("?")[0]
            or "?" in settings.get("user", "")
            or any("@" in host[1:] for host in hosts)
        )
        if not is_misread and all(port.isdecimal() or not port for port in ports):
            return settings
    raise UsageError(
        "the PostgreSQL URL is malformed, or has an unknown setting; write postgresql://USER:PASSWORD@HOST:PORT/"
        "DATABASE?NAME=VALUE, and percent-encode any @ / ? & = % or space inside a part, as in "
        "?options=-csearch_path%3DSCHEMA"
    )
