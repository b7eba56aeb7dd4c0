import copy
import json

import pytest

from scripts.openapi_changes import breaking_changes
from scripts.update_docs import OPENAPI, openapi, update_openapi

SIDE = {"type": "string", "enum": ["L", "R"]}


def document(sent=None, required=(), given=None, parameters=()):
    def content(name):
        return {
            "content": {"application/json": {"schema": {"$ref": f"#/components/schemas/{name}"}}}
        }

    given = {"id": {"type": "integer"}, "side": SIDE} if given is None else given
    schemas = {
        "In": {"properties": {"side": SIDE} if sent is None else sent, "required": required},
        "Out": {"properties": given | {"parent": {"$ref": "#/components/schemas/Out"}}},
    }
    operation = {
        "parameters": parameters,
        "requestBody": content("In"),
        "responses": {"200": content("Out")},
    }
    return {"paths": {"/views": {"post": operation}}, "components": {"schemas": schemas}}


def test_the_committed_file_is_current_and_no_client_of_it_breaks():
    committed, current = json.loads(OPENAPI.read_text()), openapi()
    assert breaking_changes(committed, current) == []
    assert current == committed, "Run python -m scripts.update_docs"


@pytest.mark.parametrize(
    ("new", "said"),
    [
        ({"paths": {}}, "removed"),
        (document(sent={}), "body.side is removed"),
        (document(given={"side": SIDE}), "answer 200.id is removed"),
        (document(sent={"side": SIDE | {"enum": ["L"]}}), "body.side has lost the value 'R'"),
        (document(required=["side"]), "body.side is now required"),
        (document({"side": SIDE, "view": SIDE}, ["view"]), "body.view is now required"),
        (
            document(parameters=[{"in": "query", "name": "q", "required": True, "schema": {}}]),
            "query parameter q is now required",
        ),
        (
            document(given={"id": {"type": "string"}, "side": SIDE}),
            "answer 200.id has changed from ['integer'] to ['string']",
        ),
    ],
)
def test_a_breaking_change_is_named(new, said):
    assert breaking_changes(document(), new) == [f"POST /views: {said}"]


def test_additions_break_nothing():
    option = {"properties": {"kvp": {"type": "number"}}, "required": ["kvp"]}
    wider = document({"side": SIDE | {"enum": ["L", "R", "B"]}, "technique": option})
    assert breaking_changes(document(), wider) == []


def test_regenerating_refuses_a_breaking_change_unless_told(tmp_path):
    old = copy.deepcopy(openapi())
    old["components"]["schemas"]["JobOut"]["properties"]["gone"] = {"type": "string"}
    (path := tmp_path / "openapi.json").write_text(json.dumps(old))
    with pytest.raises(SystemExit, match=r"answer 202\.gone is removed"):
        update_openapi(path, allow_breaking=False)
    assert json.loads(path.read_text()) == old
    update_openapi(path, allow_breaking=True)
    assert json.loads(path.read_text()) == openapi()
