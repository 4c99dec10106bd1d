"""Starts a runner as a Kubernetes Job."""

import ssl
from pathlib import Path

import httpx

from stockpot.agents.local import Place
from stockpot.agents.profiles import Provider
from stockpot.errors import Unavailable
from stockpot.values import Json, clip

_USER = 10_001


def start_job(provider: Provider, runner_id: str, url: str, token: str) -> Place:
    """The token goes in a Secret that the Job owns, so the two are removed together. The pod waits for it."""
    name, namespace = f"stockpot-runner-{runner_id}", provider.namespace
    try:
        with _client(provider) as api:
            job = _post(api, f"/apis/batch/v1/namespaces/{namespace}/jobs", job_manifest(provider, name, url))
            try:
                _post(api, f"/api/v1/namespaces/{namespace}/secrets", _secret_manifest(name, job, token))
            except Unavailable:
                api.delete(f"/apis/batch/v1/namespaces/{namespace}/jobs/{name}?propagationPolicy=Background")
                raise
    except (httpx.TransportError, OSError) as error:
        raise Unavailable(f"Kubernetes at {provider.server} cannot be reached: {error}") from None
    return {"job": name, "namespace": namespace, "logPath": f"kubectl logs --namespace {namespace} job/{name}"}


def delete_job(provider: Provider, name: str) -> None:
    try:
        with _client(provider) as api:
            api.delete(f"/apis/batch/v1/namespaces/{provider.namespace}/jobs/{name}?propagationPolicy=Background")
    except (httpx.TransportError, OSError) as error:
        raise Unavailable(f"Kubernetes at {provider.server} cannot be reached: {error}") from None


def _client(provider: Provider) -> httpx.Client:
    headers = {"Authorization": f"Bearer {Path(provider.token_file).read_text().strip()}"}
    trust = ssl.create_default_context(cafile=provider.ca_file if provider.server.startswith("https") else None)
    return httpx.Client(base_url=provider.server, headers=headers, verify=trust, timeout=20, trust_env=False)


def _post(api: httpx.Client, path: str, manifest: Json) -> Json:
    response = api.post(path, json=manifest)
    if not response.is_success:
        raise Unavailable(
            f"Kubernetes refused the {manifest['kind']}: {response.status_code} {clip(response.text, 500)}"
        )
    return response.json()


def job_manifest(provider: Provider, name: str, url: str) -> Json:
    labels = {"app.kubernetes.io/name": "stockpot", "app.kubernetes.io/component": "runner"}
    container = {
        "name": "runner",
        "image": provider.image,
        "command": ["python", "-P", "-m", "runner", "--url", url, "--token-file", "/run/stockpot/token"],
        "env": [{"name": "TMPDIR", "value": "/scratch"}],
        "resources": provider.resources,
        "securityContext": {"allowPrivilegeEscalation": False, "capabilities": {"drop": ["ALL"]}},
        "volumeMounts": [
            {"name": "scratch", "mountPath": "/scratch"},
            {"name": "token", "mountPath": "/run/stockpot", "readOnly": True},
        ],
    }
    pod = {
        "restartPolicy": "Never",
        "automountServiceAccountToken": False,
        "enableServiceLinks": False,
        "securityContext": {"runAsNonRoot": True, "runAsUser": _USER, "fsGroup": _USER},
        "containers": [container],
        "volumes": [{"name": "scratch", "emptyDir": {}}, {"name": "token", "secret": {"secretName": name}}],
    }
    return {
        "apiVersion": "batch/v1",
        "kind": "Job",
        "metadata": {"name": name, "labels": labels},
        # A lost runner is replaced by the scheduler, under a new lease, and not by Kubernetes.
        "spec": {
            "backoffLimit": 0,
            "ttlSecondsAfterFinished": 3_600,
            "template": {"metadata": {"labels": labels}, "spec": pod},
        },
    }


def _secret_manifest(name: str, job: Json, token: str) -> Json:
    owner = {"apiVersion": "batch/v1", "kind": "Job", "name": name, "uid": job["metadata"]["uid"]}
    return {
        "apiVersion": "v1",
        "kind": "Secret",
        "metadata": {"name": name, "ownerReferences": [owner]},
        "stringData": {"token": token},
    }
