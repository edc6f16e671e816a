"""Real servers and a real service, for any test."""

from contextlib import ExitStack

import pytest


@pytest.fixture
def redis_url(tmp_path_factory):
    """An empty server of the test's own, with no workers."""
    from benchmarks.servers import servers

    with servers(tmp_path_factory.mktemp("server")) as started:
        yield started.url


@pytest.fixture
def start_service(tmp_path_factory):
    """Starts a whole service on a free port. It takes the fields of `ServiceOptions`, and ends with the test."""
    with ExitStack() as stack:
        yield lambda **options: stack.enter_context(_service(tmp_path_factory, **options))


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    """A running service that a module's tests share: see its `url` and `redis_url`."""
    with _service(tmp_path_factory) as running:
        yield running


def _service(tmp_path_factory, **options):
    from service.gateway.options import GatewayOptions
    from service.supervisor import Service, ServiceOptions

    usual = {"data": tmp_path_factory.mktemp("data"), "gateway": GatewayOptions(port=0), "log_level": "warning"}
    return Service(ServiceOptions(**usual | options))
