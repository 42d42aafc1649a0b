"""Kubernetes manifests, one file for each site."""

import base64
import gzip

from tieline.deployment.image import IMAGE_UID, KIT_MOUNT, STATE_MOUNT
from tieline.deployment.sites import Document, Site, ways_to_areas
from tieline_service import kit

FOLDER = "kubernetes"
HEADING = """\
One site. This file holds its keys and data: guard it as you do its kit.
Push the image to a registry and name it with `tieline deploy DIR --image NAME`. Then:

    kubectl apply --server-side --namespace NAMESPACE --filename FILE"""

SECRET_BYTES = 900_000  # A Secret holds at most 1 MiB.
PARTS_MOUNT = "/parts"
UNPACK_PARTS = (
    f"cd {PARTS_MOUNT} && for first in *.000; do "
    f'cat "${{first%.000}}".[0-9][0-9][0-9] | gunzip > "{KIT_MOUNT}/${{first%.000}}" || exit 1; done'
)
UNPRIVILEGED = {
    "allowPrivilegeEscalation": False,
    "readOnlyRootFilesystem": True,
    "capabilities": {"drop": ["ALL"]},
}
RESOURCES = {"requests": {"cpu": "250m", "memory": "256Mi"}, "limits": {"cpu": "2", "memory": "2Gi"}}


def _labels(role: str, host: str | None = None) -> dict[str, str]:
    labels = {"app.kubernetes.io/name": "tieline", "app.kubernetes.io/component": role}
    return labels | ({"app.kubernetes.io/instance": host} if host else {})


def _object(api: str, kind: str, site: Site, suffix: str = "", **body: object) -> Document:
    metadata = {"name": site.host + suffix, "labels": _labels(site.role, site.host)}
    return {"apiVersion": api, "kind": kind, "metadata": metadata, **body}


def _secret_contents(site: Site) -> list[dict[str, bytes]]:
    """The kit as it is if one Secret holds it, or else its files compressed and cut into parts."""
    files = {name: (site.kit / name).read_bytes() for name in kit.KIT_FILES if (site.kit / name).exists()}
    if sum(map(len, files.values())) <= SECRET_BYTES:
        return [files]
    parts = []
    for name, content in files.items():
        packed = gzip.compress(content, mtime=0)
        for number, start in enumerate(range(0, len(packed), SECRET_BYTES)):
            parts.append({f"{name}.{number:03}": packed[start : start + SECRET_BYTES]})
    return parts


def _secrets(site: Site) -> list[Document]:
    secrets = []
    for number, files in enumerate(_secret_contents(site), 1):
        data = {name: base64.b64encode(content).decode() for name, content in files.items()}
        secrets.append(_object("v1", "Secret", site, f"-kit-{number}", type="Opaque", data=data))
    return secrets


def _container(site: Site, sites: list[Site], image: str) -> Document:
    # Not /healthz: a site that cannot store must stay within reach, to say so.
    # Nor httpGet, for which Podman wants curl in the image.
    health = {"exec": {"command": site.probe("/livez")}, "timeoutSeconds": 10}
    environment = {"TIELINE_PUBLIC_URL": f"https://127.0.0.1:{site.page_port}"}
    environment |= ways_to_areas(sites) if site.is_coordinator else {}
    variables = [{"name": name, "value": value} for name, value in environment.items()]
    if site.is_coordinator:
        # The value is the operator's, from `kubectl set env`. Even an empty one here would conflict with it
        # at the next apply, and leaving out the name would delete it from a cluster that has the name.
        variables.append({"name": "TIELINE_SCHEDULE"})
    ports = {"page": site.page_port} | ({} if site.is_coordinator else {"rounds": kit.ROUNDS_PORT})
    return {
        "name": site.host,  # Podman has no Services, and finds a pod by this name
        "image": image,
        "args": ["serve", site.role],
        "env": variables,
        "ports": [{"name": name, "containerPort": port} for name, port in ports.items()],
        "startupProbe": health | {"periodSeconds": 2, "failureThreshold": 150},
        "readinessProbe": health | {"periodSeconds": 10},
        "livenessProbe": health | {"periodSeconds": 20, "failureThreshold": 6},
        "resources": RESOURCES,
        "securityContext": UNPRIVILEGED,
        "volumeMounts": [
            {"name": "kit", "mountPath": KIT_MOUNT, "readOnly": True},
            {"name": "state", "mountPath": STATE_MOUNT},
            {"name": "tmp", "mountPath": "/tmp"},
        ],
    }


def _unpacker(image: str) -> Document:
    return {
        "name": "unpack-kit",
        "image": image,
        "command": ["sh", "-c", UNPACK_PARTS],
        "resources": RESOURCES,
        "securityContext": UNPRIVILEGED,
        "volumeMounts": [
            {"name": "parts", "mountPath": PARTS_MOUNT, "readOnly": True},
            {"name": "kit", "mountPath": KIT_MOUNT},
        ],
    }


def _pod(site: Site, sites: list[Site], image: str, secrets: list[Document]) -> Document:
    sources = [{"secret": {"name": secret["metadata"]["name"]}} for secret in secrets]
    projected = {"projected": {"defaultMode": 0o440, "sources": sources}}
    # Only this pod's one user sees the mount, and Podman gives it no group.
    whole = {"secret": {"secretName": secrets[0]["metadata"]["name"], "defaultMode": 0o444}}
    in_memory = {"emptyDir": {"medium": "Memory"}}
    in_parts = len(secrets) > 1
    volumes: Document = {
        **({"parts": projected, "kit": in_memory} if in_parts else {"kit": whole}),
        "state": {"persistentVolumeClaim": {"claimName": f"{site.host}-state"}},
        "tmp": {"emptyDir": {}},  # In memory, its files would count against the pod's limit.
    }
    return {
        "automountServiceAccountToken": False,
        "enableServiceLinks": False,
        "securityContext": {
            "runAsNonRoot": True,
            **dict.fromkeys(("runAsUser", "runAsGroup", "fsGroup"), IMAGE_UID),
            "fsGroupChangePolicy": "OnRootMismatch",
            "seccompProfile": {"type": "RuntimeDefault"},
        },
        **({"initContainers": [_unpacker(image)]} if in_parts else {}),
        "containers": [_container(site, sites, image)],
        "volumes": [{"name": name, **source} for name, source in volumes.items()],
    }


def _traffic(site: Site) -> Document:
    """An area hears only the coordinator, and calls nobody. Pages are reached with `kubectl port-forward`."""

    def pods(labels: dict[str, str]) -> list[Document]:
        return [{"podSelector": {"matchLabels": labels}}]

    rounds = [{"protocol": "TCP", "port": kit.ROUNDS_PORT}]
    if not site.is_coordinator:
        return {"ingress": [{"from": pods(_labels("coordinator")), "ports": rounds}], "egress": []}
    page = [{"protocol": "TCP", "port": site.page_port}]
    names = [{"protocol": protocol, "port": 53} for protocol in ("UDP", "TCP")]
    return {
        "ingress": [{"from": pods({"tieline/client": "true"}), "ports": page}],
        "egress": [{"to": pods(_labels("area")), "ports": rounds}, {"ports": names}],
    }


def manifests(site: Site, sites: list[Site], image: str) -> list[Document]:
    labels, secrets = _labels(site.role, site.host), _secrets(site)
    name, port = ("page", site.page_port) if site.is_coordinator else ("rounds", kit.ROUNDS_PORT)
    claim = {"accessModes": ["ReadWriteOnce"], "resources": {"requests": {"storage": "2Gi"}}}
    deployment = {
        "replicas": 1,
        # Two pods must never share one site's state.
        "strategy": {"type": "Recreate"},
        "selector": {"matchLabels": labels},
        "template": {"metadata": {"labels": labels}, "spec": _pod(site, sites, image, secrets)},
    }
    service = {"selector": labels, "ports": [{"name": name, "port": port, "targetPort": name}]}
    policy = {"podSelector": {"matchLabels": labels}, "policyTypes": ["Ingress", "Egress"], **_traffic(site)}
    return [
        *secrets,
        _object("v1", "PersistentVolumeClaim", site, "-state", spec=claim),
        _object("networking.k8s.io/v1", "NetworkPolicy", site, spec=policy),
        _object("v1", "Service", site, spec=service),
        _object("apps/v1", "Deployment", site, spec=deployment),
    ]
