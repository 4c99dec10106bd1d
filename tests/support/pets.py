"""A small OpenAPI document, for tests of connectors."""

from stockpot.loading.connector_files import catalogue_of
from tests.support.recipes import CATALOGUE

_OK = {"200": {"description": "Fine"}}
_PET = {
    "type": "object",
    "required": ["name"],
    "properties": {
        "name": {"type": "string"},
        "friends": {"type": "array", "items": {"$ref": "#/components/schemas/Pet"}},
    },
}


def parameter(name, place="query", type="string", **more):
    return {"name": name, "in": place, "required": place == "path", "schema": {"type": type}, **more}


def pets(server="https://pets.example.com", *, path="/pets", more=(), getter="getPetById"):
    """`more` are further parameters of the getter."""
    id = parameter("petId", "path", "integer")
    body = {"required": True, "content": {"application/json": {"schema": {"$ref": "#/components/schemas/Pet"}}}}
    operations = {
        path: {
            "get": {"operationId": "listPets", "parameters": [parameter("tag"), parameter("callback")]},
            "post": {"operationId": "addPet", "requestBody": body},
        },
        f"{path}/{{petId}}": {
            "get": {
                "operationId": getter,
                "summary": "Find a pet",
                "parameters": [id, parameter("X-Token", "header"), *more],
            },
            "delete": {"operationId": "deletePet", "parameters": [id]},
        },
    }
    return {
        "openapi": "3.0.3",
        "info": {"title": "Pets", "version": "1.2"},
        "servers": [{"url": server}],
        "paths": {
            at: {method: each | {"responses": _OK} for method, each in methods.items()}
            for at, methods in operations.items()
        },
        "components": {"schemas": {"Pet": _PET}},
    }


def with_pets(document=None):
    return catalogue_of(CATALOGUE.values(), {"pets": document or pets()})
