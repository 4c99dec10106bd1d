"""What `stockpot run` gives a stack that it starts for one run: secrets, connections and connectors."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from cli import files
from cli.commands.connectors import add_file
from stockpot.errors import BadValue, Invalid
from stockpot.values import dumps

if TYPE_CHECKING:
    from stockpot.client import Client


@dataclass(frozen=True)
class Provisions:
    """Each as its flag has it."""

    secrets: list[str]
    connections: list[str]
    connectors: list[str]

    def read(self) -> Callable[["Client"], None]:
        """Before the stack starts, so that a mistake is told at once. Gives what stores them."""
        if missing := [name for name in self.secrets if not os.environ.get(name)]:
            raise BadValue(f"--secret {missing[0]} needs the environment variable {missing[0]}, which is not set.")
        connections = {
            name: _definition(file) for name, file in files.by_name("--connection", self.connections).items()
        }

        def store(client: "Client") -> None:
            for name in self.secrets:
                client.request("PUT", ("secrets", name), content=dumps({"value": os.environ[name]}))
            for name, definition in connections.items():
                try:
                    client.request("PUT", ("connections", name), content=definition)
                except Invalid as invalid:
                    raise BadValue(f"--connection {name}: {invalid.message}") from None
            for name, file in files.by_name("--connector", self.connectors).items():
                add_file(client, name, file)

        return store


def _definition(file: Path) -> str:
    try:
        return dumps(files.read_value(file))
    except Invalid as invalid:  # its message and its excerpt could show the credential
        line = invalid.problems[0].line
        raise BadValue(f"{file}{f':{line}' if line else ''} is not valid YAML. Put the values in quotes.") from None
