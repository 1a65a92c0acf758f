"""Self-contained HTML. Whatever is not `Html` is text, and stays text."""

import base64
import hashlib
import html
import re
from collections.abc import Iterable
from pathlib import Path

_ASSETS = Path(__file__).parent / "assets"
# Controls, overrides of the writing direction, and halves of characters.
_UNSHOWABLE = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


class Html(str):
    """Markup of our own making."""

    __slots__ = ()


def join(parts: Iterable[str]) -> Html:
    return Html("".join(part if isinstance(part, Html) else _escaped(part) for part in parts))


def tag(name: str, *children: str, **attributes: object) -> Html:
    """`name` may carry classes, as in "p.quiet". An underscore in an attribute stands for a hyphen."""
    name, *classes = name.split(".")
    pairs = {"class": " ".join(classes), **attributes} if classes else attributes
    given = "".join(f' {key.replace("_", "-")}="{_escaped(str(value))}"' for key, value in pairs.items())
    return Html(f"<{name}{given}>{join(children)}</{name}>")


def page(title: str, body: Html, style: str, script: str = "") -> str:
    """`style` names a sheet to follow the common one. The policy lets the page load nothing from outside."""
    policy = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; base-uri 'none'"
    if script:
        digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
        policy += f"; script-src 'sha256-{digest}'; connect-src 'self'"
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}"><link rel="icon" href="data:,">'
        f"{tag('title', title)}<style>{_asset('common.css')}{_asset(style)}</style></head>"
        f"<body>{body}{tag('script', Html(script)) if script else ''}</body></html>\n"
    )


def live_page() -> str:
    """The status page. It asks for status.json beside it."""
    return page("Status", Html(_asset("live.html")), "live.css", _asset("live.js"))


def _asset(name: str) -> str:
    return (_ASSETS / name).read_text(encoding="utf-8")


def _escaped(text: str) -> str:
    return html.escape(_UNSHOWABLE.sub(lambda found: ascii(found[0])[1:-1], text))
