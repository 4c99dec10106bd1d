"""An `aws` connection against a real S3 server, which checks each signature: `python -m tests.partners.s3`."""

import tempfile
from pathlib import Path

from tests.support.api import expect
from tests.support.deployment import Deployment
from tests.support.seaweed import s3_bucket

NAMES = ["plain.txt", "a b+c.txt", "zoë/日本.txt", "100%=&?#(x)*,:@.txt"]
RECIPE = """
nodes:
  file: {use: export, with: {filename: soup.txt, content: Leek and potato}}
  each:
    use: foreach
    after: file
    with: {items: "{{ input.names }}"}
    nodes:
      put:
        use: http
        with:
          connection: s3
          method: PUT
          url: "/signed/{{ item }}"
          headers: {X-Amz-Meta-Note: "two  spaces"}
          body: "{{ nodes.file }}"
      get: {use: http, after: put, with: {connection: s3, url: "/signed/{{ item }}"}}
  list: {use: http, after: each, with: {connection: s3, url: "", query: {list-type: 2, prefix: "signed/a b+"}}}
output: {contents: "{{ nodes.each }}", listing: "{{ nodes.list }}"}
"""


def check(api, variables):
    def connect(secret):
        keys = {"accessKeyId": variables["AWS_ACCESS_KEY_ID"], "secretAccessKey": secret}
        place = {"baseUrl": f"{variables['AWS_ENDPOINT']}/stockpot", "region": variables["AWS_REGION"], "service": "s3"}
        expect(200, api.put("/connections/s3", json={"type": "aws", **keys, **place}))

    connect(variables["AWS_SECRET_ACCESS_KEY"])
    output = api.output(RECIPE, {"names": NAMES})
    assert output["contents"] == ["Leek and potato"] * len(NAMES), output
    assert "<KeyCount>1</KeyCount>" in output["listing"], output

    connect("not-the-secret")
    assert "SignatureDoesNotMatch" in api.finish(RECIPE, {"names": NAMES[:1]})["error"]["message"]


def main():
    with tempfile.TemporaryDirectory() as name, s3_bucket(Path(name)) as bucket, Deployment(Path(name)) as stack:
        check(stack.api, bucket.variables)
    print(f"SeaweedFS took the signatures for {len(NAMES)} objects and a listing, and refused a wrong one.")


if __name__ == "__main__":
    main()
