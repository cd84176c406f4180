"""Client processes keep a bank's total through killed clients, cut links, a crash and a promotion."""

import os
import threading
import time
from collections import Counter
from contextlib import ExitStack, suppress
from itertools import count
from random import Random

import pytest

import snaxdb
from faults import ledger
from faults.processes import wait_until
from support.other_process import OtherProcess
from support.postgres import Server, require
from support.relay import Relay

ACCOUNTS, OPENING = 12, 100
TRANSFER = """
for $side in ([$from, -$sum], [$to, $sum]), $account in //account[@id = $side(1)]
return replace value of node $account with xs:integer($account) + $side(2),
insert node <transfer name="{$name}" from="{$from}" to="{$to}" sum="{$sum}"/> into /bank/journal
"""


def serve_customers(url, receipts, name, protocol):
    """Runs in each client process, until it is killed."""

    def transfer(tx, variables):
        assert tx.query("sum(//account)", doc="bank").one() == ACCOUNTS * OPENING
        tx.update(TRANSFER, doc="bank", variables=variables)

    def work(thread):
        random = Random(f"{name}.{thread}")
        try:
            for number in count():
                source, target = map(str, random.sample(range(ACCOUNTS), 2))
                label = f"{name}.{thread}.{number}"
                variables = {"from": source, "to": target, "sum": random.randint(1, 9), "name": label}
                try:
                    db.run(lambda tx, variables=variables: transfer(tx, variables), message="a transfer")
                    receipts.add(f"stored {label}")
                except snaxdb.InDoubtError:
                    pass
                except (snaxdb.StorageError, snaxdb.SnapshotTooOldError, snaxdb.ConflictError):
                    receipts.add(f"absent {label}")
        except BaseException as error:
            receipts.add(f"failed {error!r}")

    db = None
    while db is None:
        with suppress(snaxdb.StorageError):
            db = snaxdb.open(url, protocol=protocol)
    with ledger.small_batches():
        threading.Thread(target=work, args=(1,)).start()
        work(0)


def audit(db, receipts):
    db.check()
    with db.transaction(readonly=True) as tx:
        transfers = [dict(node.attrib) for node in tx.query("//transfer", doc="bank")]
        balances = [int(text) for text in tx.query("//account", doc="bank").strings()]
    expected, stored = [OPENING] * ACCOUNTS, Counter(each["name"] for each in transfers)
    for each in transfers:
        expected[int(each["from"])] -= int(each["sum"])
        expected[int(each["to"])] += int(each["sum"])
    assert balances == expected and sum(balances) == ACCOUNTS * OPENING
    assert set(stored.values()) == {1}
    for fate, _, name in (line.partition(" ") for line in receipts):
        assert fate == ("stored" if name in stored else "absent"), name


@pytest.mark.slow
def test_no_acknowledged_transfer_is_lost_or_made_twice(tmp_path):
    require()
    random, receipts, names = Random(0), ledger.Receipts(tmp_path / "receipts"), count()
    with ExitStack() as stack:
        primary = stack.enter_context(Server())
        schema = primary.new_schema()
        with snaxdb.open(primary.url(schema)) as db:
            accounts = "".join(f'<account id="{n}">{OPENING}</account>' for n in range(ACCOUNTS))
            db.load("bank", f"<bank>{accounts}<journal/></bank>".encode())
            db.history = 20
        standby = stack.enter_context(Server(primary))
        primary.sql("ALTER SYSTEM SET synchronous_standby_names = '*'")
        primary.sql("SELECT pg_reload_conf()")
        wait_until(lambda: primary.sql("SELECT sync_state FROM pg_stat_replication") == [("sync",)])
        relays = [stack.enter_context(Relay(server.port)) for server in (primary, standby)]
        url = primary.url(schema, ports=[relay.port for relay in relays], connect_timeout=2)

        def start():
            name, tests = f"c{next(names)}", os.path.dirname(os.path.dirname(ledger.__file__))
            client = stack.enter_context(
                OtherProcess(url, f"import sys, runpy, pathlib; sys.path.append({tests!r})")
            )
            client.start(
                f"bank = runpy.run_path({__file__!r}); "
                f"receipts = bank['ledger'].Receipts(pathlib.Path({str(tmp_path / 'receipts')!r})); "
                f"bank['serve_customers'](folder, receipts, {name!r}, {random.choice(['snax', 'optix'])!r})"
            )
            return name, client

        def await_progress():
            """Every client must get a transfer through."""
            before = len(receipts.read())

            def is_done():
                lines = receipts.read()
                assert not [line for line in lines if line.startswith("failed")]
                return {line[7:].split(".")[0] for line in lines[before:] if line[:6] == "stored"} >= {
                    *clients
                }

            wait_until(is_done)

        def harass(relay):
            for fault in "reply lost", "request lost", "reply lost", "reply hangs", "request hangs":
                relay.strike(b"a transfer", fault)
                assert relay.struck.wait(120)
                time.sleep(random.random() / 5)
                if fault == "reply lost":
                    clients.pop(random.choice([*clients])).kill()
                    clients.update([start()])
                await_progress()
                relay.cut()

        clients = dict(start() for _ in range(3))
        await_progress()
        harass(relays[0])
        primary.crash()
        primary.start()
        await_progress()
        relays[0].is_open = False  # for longer than the clients' patience
        relays[0].cut()
        time.sleep(3)
        relays[0].is_open = True
        await_progress()
        primary.crash()
        standby.promote()
        await_progress()
        harass(relays[1])
        for client in clients.values():
            client.kill()
        with snaxdb.open(standby.url(schema)) as db:
            audit(db, receipts.read())
