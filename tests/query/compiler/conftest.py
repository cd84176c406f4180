import pytest

from snaxdb.query.nodes.serialize import serialize
from snaxdb.query.statement import prepare


@pytest.fixture(params=[True, False], ids=["planned", "naive"])
def evaluate(request):
    """Runs a statement that needs no stored document, and gives its result as text."""

    def run(text, timeout=None, **variables):
        statement = prepare(text, None, variables, optimize=request.param)
        return serialize(statement.run(None, None, variables, timeout)[0])

    return run
