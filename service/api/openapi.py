"""Writes the API's description: python -m service.api.openapi > openapi.yaml"""

import json

import yaml

from ..runtime import Runtime
from ..settings import Settings
from ..stream.connection import Connection
from .app import create_app


def as_yaml() -> str:
    # Default settings whatever the environment says, and a connection that is never opened.
    app = create_app(Runtime(Settings.model_construct(), [], Connection("unix:///unused")))
    plain = json.loads(json.dumps(app.openapi()))  # shared parts would become YAML anchors
    text = yaml.safe_dump(plain, sort_keys=False, allow_unicode=True, width=100)
    return f"# Generated: python -m service.api.openapi > openapi.yaml\n{text}"


if __name__ == "__main__":
    print(as_yaml(), end="")
