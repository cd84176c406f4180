"""Ctrl-C at a chosen place in the engine."""

import dis
import os
import sys
from functools import cache
from inspect import CO_GENERATOR
from itertools import pairwise

import snaxdb

PACKAGE = os.path.dirname(snaxdb.__file__)
LAYERS = tuple(os.path.join(PACKAGE, layer) for layer in ("api", "txn", "mvcc", "storage"))


@cache
def unprotected(code):
    """Where `with` and `try` are being entered or left. Python never raises a signal's exception there."""
    offsets, instructions = set(), list(dis.get_instructions(code))
    for instruction, following in pairwise(instructions):
        if instruction.opname in ("NOP", "PUSH_EXC_INFO", "WITH_EXCEPT_START", "SWAP"):
            offsets.add(instruction.offset)
        if instruction.argrepr == following.argrepr == "None":
            offsets.add(instruction.offset)
    return offsets


def interrupted(work, at):
    """Raises KeyboardInterrupt at a line, a call or a return from C. Returns it, and the places passed."""
    places = []

    def strike(frame, event, _):
        code = frame.f_code
        if not code.co_filename.startswith(LAYERS) or code.co_name == "__del__":
            return None
        if event == "call" and code.co_flags & CO_GENERATOR:  # which may be its finalizer
            return strike
        if event in ("call", "c_return") or (event == "line" and frame.f_lasti not in unprotected(code)):
            places.append((code.co_qualname, frame.f_lineno, event))
            if at(places):
                sys.settrace(None)
                sys.setprofile(None)
                raise KeyboardInterrupt(places[-1])
        return strike

    try:
        sys.setprofile(lambda frame, event, _: event == "c_return" and strike(frame, event, _))
        sys.settrace(strike)
        work()
    except KeyboardInterrupt as interrupt:
        return interrupt, places
    finally:
        sys.settrace(None)
        sys.setprofile(None)
    return None, places
