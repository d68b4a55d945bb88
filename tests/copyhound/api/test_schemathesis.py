"""Generated requests, right and wrong, to every route: none may fail the server or get an undocumented answer."""

import pytest
import schemathesis
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import content_type_conformance, response_schema_conformance

from tests.support.api import ok
from tests.support.notices import resolve_names
from tests.support.tenants import Tenant

CHECKS = [not_a_server_error, content_type_conformance, response_schema_conformance]


@pytest.fixture
def examples(request):
    return 100 if request.config.getoption("--all-faults") else 4


def test_no_request_gets_a_500(server, web, examples):
    resolve_names(server.backends)
    tenant = Tenant(server.backends, "Studio", web())
    schema = schemathesis.openapi.from_dict(ok(server.client("").get("/openapi.json")))
    keys = [server.client_of(holder).headers["Authorization"] for holder in (tenant.owner, None)]
    operations = [result.ok() for result in schema.get_all_operations()]
    operations.sort(key=lambda one: (one.method == "delete", "{owner_id}" in one.path))
    succeeded = set()

    def exercise(operation, mode):
        @settings(max_examples=examples, phases=[Phase.generate])
        @given(operation.as_strategy(generation_mode=mode), st.sampled_from(keys), st.booleans())
        def send(case, key, with_generated_ids):
            if not with_generated_ids:
                case.path_parameters |= {name: id for name, id in tenant.names.items() if name in case.path_parameters}
            if isinstance(case.body, dict) and "url" in case.body:
                case.body["url"] = tenant.hook_url  # The server must never be sent to a generated address.
            response = case.call(server.url, headers={"Authorization": key}, timeout=180, proxies={"http": ""})
            case.validate_response(response, checks=CHECKS)
            if response.status_code < 300:
                succeeded.add(operation.label)

        send()

    for operation in operations:
        exercise(operation, GenerationMode.POSITIVE)
        if operation.query or operation.body:
            exercise(operation, GenerationMode.NEGATIVE)
    assert len(succeeded) > len(operations) / 2
