from pathlib import Path

import pytest

TEXT = "t1: add(1, é, 2)\r\nt2: query(1, é)\r\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32-be"])
def test_one_file_is_judged_correct_and_serializable(cli, encoding):
    Path("s").write_bytes(TEXT.encode(encoding))
    status, out, err = cli("schedule", "s")
    correct, serializable = out.splitlines()
    assert (status, err) == (0, "") and correct.startswith("correct: ")
    assert serializable == "serializable: it is equivalent to the serial order t1, t2"


def test_a_no_is_a_result_and_not_an_error(cli):
    status, out, _ = cli("schedule", "-", stdin="t: add(1, a, 2)\nt: add(1, a, 2)")
    assert status == 0 and out.startswith("not correct: condition 2") and "\nnot serializable" in out


def test_two_files_are_compared(cli):
    Path("s").write_bytes(TEXT.encode())
    assert cli("schedule", "s", "s").out.startswith("equivalent: ")
    swapped = "\n".join(reversed(TEXT.splitlines()))
    assert cli("schedule", "s", "-", stdin=swapped).out.startswith("not equivalent: `t2: query(1, é)`")
    assert cli("schedule", "-", "-").status == 2


def test_a_malformed_line_is_reported_with_its_file(cli):
    Path("good").write_bytes(TEXT.encode())
    Path("bad").write_bytes(f"{TEXT}t3: add(1)".encode())
    status, out, err = cli("schedule", "good", "bad")
    assert (status, out) == (1, "") and "line 3, column 10" in err and "read from bad" in err


def test_a_code_page_needs_the_flag(cli):
    Path("s").write_bytes(TEXT.encode("cp1252"))
    status, _, err = cli("schedule", "s")
    assert status == 1 and "--encoding cp1252" in err
    assert cli("schedule", "s", "--encoding", "cp1252").status == 0


@pytest.mark.parametrize("file", ["missing", "."])
def test_an_unreadable_file_is_named(cli, file):
    status, _, err = cli("schedule", file)
    assert status == 1 and err.startswith(f"Error: {file}: ")


def test_correctness_is_still_given_beyond_the_limit(cli):
    status, out, err = cli("schedule", "-", stdin="".join(f"t{n}: query(1, a)\n" for n in range(40)))
    assert status == 1 and out.startswith("correct: ") and "at most 16" in err
