from contextlib import ExitStack, closing

import pytest

from tests.collect.helpers import Cable, Sink
from tests.collect.stations import Dnp3Server, Iec104Server


@pytest.fixture
def keep():
    """Closes what it is given when the test ends."""
    with ExitStack() as stack:
        yield lambda thing: stack.enter_context(closing(thing))


@pytest.fixture(params=[Iec104Server, Dnp3Server], ids=lambda kind: kind.protocol)
def server_kind(request):
    return request.param


@pytest.fixture
def server(server_kind, keep):
    return keep(server_kind(3))


@pytest.fixture
def cable(server, keep):
    return keep(Cable(server.port))


@pytest.fixture
def sink(keep):
    return keep(Sink())


@pytest.fixture
def collect(in_process):
    """Runs `gridlasso collect`. Gives its exit code, stdout and stderr."""

    def run(*arguments):
        done = in_process("collect", *arguments)
        return done.returncode, done.stdout, done.stderr

    return run
