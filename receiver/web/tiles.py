"""Where the browser takes the map's tiles from."""

import re

OPENSTREETMAP = "https://tile.openstreetmap.org/{z}/{x}/{y}.png"
_CREDIT = {"credit": "© OpenStreetMap contributors", "credit_url": "https://www.openstreetmap.org/copyright"}
# The server goes into a header, so it is matched strictly. Leaflet fails on a placeholder that it does not know.
_TEMPLATE = re.compile(r"https?://(?:\{s\}\.)?[A-Za-z0-9.-]+(?::[0-9]{1,5})?/(?:[!$-z|~]|\{(?:[zxyrs]|-y)\})*")


def parse_tiles(text: str | None) -> str | None:
    """The template that `--tiles` chooses; None for no tiles. Its ValueError does not repeat what may hold a key."""
    if text is None or text == "none":
        return None if text else OPENSTREETMAP
    if not (_TEMPLATE.fullmatch(text) and "{z}" in text and "{x}" in text and ("{y}" in text or "{-y}" in text)):
        raise ValueError(f"it should be none, or an address with {{z}}, {{x}} and {{y}}, such as {OPENSTREETMAP}")
    return text


def server_of(template: str) -> str:
    """The tiles' server, as a Content-Security-Policy names it."""
    return "/".join(template.split("/")[:3]).replace("{s}", "*")


def described(template: str) -> dict[str, str | None]:
    """The template with its credit, where that is known."""
    is_known = server_of(template).endswith(("/tile.openstreetmap.org", ".tile.openstreetmap.org"))
    return {"url": template, **(_CREDIT if is_known else dict.fromkeys(_CREDIT))}
