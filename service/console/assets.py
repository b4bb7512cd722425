"""The files that the pages are made of, and the policy under which a browser runs them."""

import base64
import hashlib
import posixpath
import re
from functools import cache
from importlib.metadata import distribution
from pathlib import Path

_STATIC = Path(__file__).with_name("static")
# Found without importing their packages, so the image can keep these files alone.
_LIBRARIES = {
    "plotly.js": ("plotly", "plotly/package_data/plotly.min.js"),
    "leaflet.js": ("xstatic-leaflet", "xstatic/pkg/leaflet/data/leaflet.js"),
    "leaflet.css": ("xstatic-leaflet", "xstatic/pkg/leaflet/data/leaflet.css"),
}
# Plotly's maps, which are not used, add an inline style that the policy would refuse noisily.
_MAP_STYLE_IS_ABSENT = r'!document\.getElementById\("[0-9a-f]{64}"\)'
_IMPORT = re.compile(r'^import [^;]* from "([^"]+)";\n', re.MULTILINE)
_EXPORT = re.compile(r"^export (?=(?:async )?\w+ (\w+))", re.MULTILINE)


def asset(name: str) -> str:
    if name not in _LIBRARIES:
        return (_STATIC / name).read_text(encoding="utf-8")
    package, path = _LIBRARIES[name]
    text = Path(str(distribution(package).locate_file(path))).read_text(encoding="utf-8")
    return re.sub(_MAP_STYLE_IS_ABSENT, "false", text)


@cache
def asset_names() -> set[str]:
    return {*_LIBRARIES, *(file.relative_to(_STATIC).as_posix() for file in _STATIC.rglob("*.*"))}


def bundle(entry: str) -> str:
    """A module and all that it imports, as one script. No two may export the same name."""
    parts: dict[str, str] = {}

    def add(name: str) -> None:
        text = asset(name)
        for path in _IMPORT.findall(text):
            if (other := posixpath.normpath(f"{name}/../{path}")) not in parts:
                add(other)
        names = ", ".join(_EXPORT.findall(text))
        body = _EXPORT.sub("", _IMPORT.sub("", text))
        parts[name] = f"const {{{names}}} = (() => {{\n{body}return {{{names}}};\n}})();"

    add(entry)
    return "\n".join(parts.values())


def digest(text: str) -> str:
    """How a Content-Security-Policy names one inline script or style."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


def policy(scripts: str, styles: str, *more: str) -> str:
    # Plotly adds an empty style element, and then fills it through the CSS object model.
    allowed = (f"script-src {scripts}", f"style-src {styles} {digest('')}", *more)
    return "; ".join(("default-src 'none'", "base-uri 'none'", "form-action 'none'", *allowed))
