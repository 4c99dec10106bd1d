"""The files that cases give a run, an approval or a mock: `{path: …}` for one on disk, or `{name: …, content: …}`."""

import hashlib
from pathlib import Path

from stockpot.engine.state import StoredFile
from stockpot.errors import BadValue
from stockpot.language.file_inputs import takes_file, takes_files
from stockpot.language.plan import Plan, PlanNode
from stockpot.testing.cases import Case, Mock
from stockpot.testing.script import find_node
from stockpot.values import Json, as_text, dumps, is_file, preview
from stockpot.values.file_names import media_type_of


class GivenFiles:
    def __init__(self, folder: Path | None) -> None:
        """Without a folder, nothing is read from disk."""
        self._folder = folder
        self._files: dict[str, tuple[StoredFile, bytes]] = {}

    def resolve(self, case: Case, plan: Plan) -> Case:
        """The case with a reference in place of each."""
        input = self._values(plan.program.inputs, case.input)
        mocks = {at: [self._decided(mock, find_node(plan, at)) for mock in each] for at, each in case.mocks.items()}
        return case.model_copy(update={"input": input, "mocks": mocks})

    def _with_files(self, output: Json) -> Json:
        """A mock's output has no schema, so there a file is marked."""
        if isinstance(output, list):
            return list(map(self._with_files, output))
        if not isinstance(output, dict):
            return output
        if output.keys() != {"$file"}:
            return {key: self._with_files(item) for key, item in output.items()}
        if not is_file(file := self._value({"type": "file"}, output["$file"])):
            raise BadValue(f"`$file` is {preview(file)}, but should be `{{path: …}}` or `{{name: …, content: …}}`.")
        return file

    def _decided(self, mock: Mock, node: PlanNode | str) -> Mock:
        if mock.kind == "output":
            return mock.model_copy(update={"output": self._with_files(mock.output)})
        form = node.settings.get("form") if mock.values and isinstance(node, PlanNode) else None
        if not isinstance(form, dict):
            return mock
        return mock.model_copy(update={"values": self._values(form.get("properties"), mock.values)})

    def _values(self, schemas: Json, given: Json) -> Json:
        if not (isinstance(schemas, dict) and isinstance(given, dict)):
            return given
        return {name: self._value(schemas.get(name), each) for name, each in given.items()}

    def of(self, case: Case) -> dict[str, tuple[StoredFile, bytes]]:
        """Those of a case that has been resolved, by their ids."""
        text = dumps([case.input, [(mock.values, mock.output) for each in case.mocks.values() for mock in each]])
        return {id: file for id, file in self._files.items() if id in text}

    def _value(self, schema: Json, given: Json) -> Json:
        if takes_files(schema) and isinstance(given, list):
            return [self._value(schema["items"], each) for each in given]
        if not takes_file(schema) or not isinstance(given, dict):
            return given
        if given.keys() == {"name", "content"}:
            return self._add(as_text(given["name"]), as_text(given["content"]).encode())
        if given.keys() != {"path"}:
            return given
        if self._folder is None:
            raise BadValue(f"{preview(given)} cannot be read here. Give the file as `{{name: …, content: …}}`.")
        path = self._folder / as_text(given["path"])
        try:
            return self._add(path.name, path.read_bytes())
        except OSError as error:
            raise BadValue(f"{path} cannot be read: {error.strerror}.") from None

    def _add(self, name: str, content: bytes) -> Json:
        digest = hashlib.sha256(f"{name}/".encode() + content).hexdigest()
        file = StoredFile(f"given-{digest[:16]}", name, len(content), media_type_of(name))
        self._files[file.id] = (file, content)
        return file.as_data()
