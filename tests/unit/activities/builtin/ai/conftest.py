import pytest

from tests.support.models import PROVIDERS, Asker, Model


@pytest.fixture
def asker(egress):
    return Asker(egress.sender)


@pytest.fixture(params=PROVIDERS)
def model(request, service):
    return Model(service, request.param)


@pytest.fixture(params=[(each, form) for each in PROVIDERS for form in ("streamed", "plain")], ids="-".join)
def any_model(request, service):
    return Model(service, request.param[0], streams=request.param[1] == "streamed")


@pytest.fixture
def openai(service):
    return Model(service)
