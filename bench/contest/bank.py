"""The bank document, and the audit that it must pass after every run.

    depth 0   Bank
          1   Customers                      Accounts
          2   Customer[@id]                  Account[@id]
          3   Name, Address, Contacts, ...   Balance, Standing_Orders, Postings, Protocols
          4                                  Standing_Order, Posting, Protocol
          5                                  Amount, Date, ...

The size and the names are TaMix's. The counts and the leaves were not published, and are chosen here.
"""

from __future__ import annotations

import random
from collections import Counter
from typing import Final

from ...api.database import Database
from ..harness import audit

DOCUMENT: Final = "bank"
OPENING_BALANCE: Final = 10_000
POSTINGS: Final = 12
ORDERS: Final = 4
PROTOCOLS: Final = 3

_WORDS: Final = (  # noqa: SIM905
    "rent salary invoice refund premium deposit interest subscription instalment dividend monthly quarterly "
    "annual advance final partial electricity water tuition travel repair insurance pension lease"
).split()


def generate(accounts: int, seed: int) -> bytes:
    """About 10 KB for each account with its customer."""
    rng = random.Random(seed)

    def leaf(name: str, words: int) -> str:
        return f"<{name}>{' '.join(rng.choices(_WORDS, k=words))}</{name}>"

    def date() -> str:
        return f"<Date>2006-{rng.randint(1, 12):02}-{rng.randint(1, 28):02}</Date>"

    def entries(name: str, count: int, words: int) -> str:
        each = (
            f"<{name}><Amount>{rng.randint(1, 500)}</Amount>{date()}{leaf('Purpose', words)}</{name}>"
            for _ in range(count)
        )
        return f"<{name}s>{''.join(each)}</{name}s>"

    def customer(number: int) -> str:
        contacts = "".join(f"<Contact>{date()}{leaf('Note', 40)}</Contact>" for _ in range(4))
        return (
            f'<Customer id="c{number}"><Name>{leaf("First", 1)}{leaf("Last", 1)}</Name>'
            f"<Address>{leaf('Street', 2)}{leaf('City', 1)}</Address>"
            f"<Contacts>{contacts}</Contacts></Customer>"
        )

    def account(number: int) -> str:
        protocols = "".join(f"<Protocol>{date()}{leaf('Note', 40)}</Protocol>" for _ in range(PROTOCOLS))
        return (
            f'<Account id="a{number}"><Balance>{OPENING_BALANCE}</Balance>'
            f"{entries('Standing_Order', ORDERS, 42)}{entries('Posting', POSTINGS, 42)}"
            f"<Protocols>{protocols}</Protocols></Account>"
        )

    numbers = range(accounts)
    return (
        f"<Bank><Customers>{''.join(map(customer, numbers))}</Customers>"
        f"<Accounts>{''.join(map(account, numbers))}</Accounts></Bank>"
    ).encode()


def totals(db: Database) -> Counter[str]:
    """The figures that transactions change, or must not."""
    paths = {
        "balance": "sum(/Bank/Accounts/Account/Balance)",
        "postings": "count(/Bank/Accounts/Account/Postings/Posting)",
        "ordered": "sum(/Bank/Accounts/Account/Standing_Orders/Standing_Order/Amount)",
        "protocols": "count(/Bank/Accounts/Account/Protocols/Protocol)",
        "customers": "count(/Bank/Customers/*)",
        "renamed": "count(/Bank/Customers/Client)",
    }
    return Counter({name: int(db.query(path, doc=DOCUMENT).one()) for name, path in paths.items()})


def audit_bank(db: Database, before: Counter[str], effects: Counter[str], entrant: str) -> None:
    """The bank must differ from what it was by just what the committed transactions say that they did."""
    for name, total in totals(db).items():
        expected = before[name] + effects[name]
        audit(total == expected, f"under {entrant}, the bank's {name} total is {expected} (it is {total})")
    audit(not db.stats().get("locks", {}).get("held"), f"{entrant} holds no lock after its last transaction")
