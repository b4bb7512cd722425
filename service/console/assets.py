"""The files that the pages are made of, and the policy under which a browser runs them."""

import base64
import hashlib
import re
from importlib.metadata import distribution
from importlib.resources import files
from pathlib import Path

# Plotly's maps, which are not used, add an inline style that the policy would refuse noisily.
_MAP_STYLE_IS_ABSENT = r'!document\.getElementById\("[0-9a-f]{64}"\)'


def asset(name: str) -> str:
    if name == "plotly.js":
        # Found without importing the package, so the image can keep this one file of it.
        script = distribution("plotly").locate_file("plotly/package_data/plotly.min.js")
        text = Path(str(script)).read_text(encoding="utf-8")
        return re.sub(_MAP_STYLE_IS_ABSENT, "false", text)
    return (files(__package__) / "static" / name).read_text(encoding="utf-8")


def asset_names() -> set[str]:
    return {"plotly.js", *(file.name for file in (files(__package__) / "static").iterdir())}


def digest(text: str) -> str:
    """How a Content-Security-Policy names one inline script or style."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


def policy(scripts: str, styles: str, *more: str) -> str:
    # Plotly adds an empty style element, and then fills it through the CSS object model.
    allowed = (f"script-src {scripts}", f"style-src {styles} {digest('')}", *more)
    return "; ".join(("default-src 'none'", "base-uri 'none'", "form-action 'none'", *allowed))
