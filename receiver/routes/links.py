"""Takes the place out of a link to a map. Nothing is fetched."""

import re
from urllib.parse import parse_qsl, unquote_plus, urlsplit

_LINK = re.compile(r"(?i)https?://|(?:[a-z]+\.)*(?:google\.[a-z.]+|goo\.gl|g\.co|openstreetmap\.org|osm\.org)[/?#]")
_NUMBER = r"([+-]?\d+(?:\.\d+)?)"
_PAIR = re.compile(r"(?i)(?:loc:)? ?([-+\d.,\sNSEW\N{DEGREE SIGN}'\"]*\d[-+\d.,\sNSEW\N{DEGREE SIGN}'\"]*)(?:\(.*)?")
_COPY = "copy the place's coordinates from the map"


def is_link(text: str) -> bool:
    """Whether it is a web address."""
    return _LINK.match(text) is not None


def place_in(link: str) -> str:
    """The coordinates as the link spells them: of its marker, else of the middle of its view."""
    try:
        parts = urlsplit(link if "://" in link[:8] else f"//{link}")
    except ValueError:
        raise ValueError(f"is not a whole link. Instead, {_COPY}") from None
    host, path = parts.hostname or "", unquote_plus(parts.path)
    query = dict(parse_qsl(parts.query.replace("&amp;", "&")))
    if re.search(r"(?:^|\.)(?:goo\.gl|g\.co|share\.google)$", host) or path.startswith("/go/"):
        raise ValueError(
            f"is a shortened link, which Sagnac does not follow. Open it, and pass the full link or {_COPY}"
        )
    if "/dir/" in path or path.startswith("/directions") or "daddr" in query:
        raise ValueError(f"is a link to directions, not to one place. Export them for --route, or {_COPY}")
    if re.search(r"(?:^|\.)(?:openstreetmap|osm)\.[a-z]+$", host):
        found = _openstreetmap(query, parts.fragment)
    elif re.search(r"(?:^|\.)google\.[a-z.]+$", host):
        found = _google(path, query)
    else:
        raise ValueError(f"is a link to neither Google Maps nor OpenStreetMap. Instead, {_COPY}")
    if not found:
        raise ValueError(f"is a link without coordinates, and Sagnac looks up no names. Instead, {_COPY}")
    return found


def _openstreetmap(query: dict[str, str], fragment: str) -> str | None:
    for latitude, longitude in (("mlat", "mlon"), ("lat", "lon")):
        if latitude in query and longitude in query:
            return f"{query[latitude]},{query[longitude]}"
    view = re.search(rf"map=[\d.]+/{_NUMBER}/{_NUMBER}", fragment)
    return _pair(query.get("marker", "")) or _pair(query.get("query", "")) or (view and f"{view[1]},{view[2]}")


def _google(path: str, query: dict[str, str]) -> str | None:
    # A link keeps the places that were looked at before; the last is the marked one.
    if markers := re.findall(rf"!3d{_NUMBER}!4d{_NUMBER}", path + query.get("data", "")):
        return ",".join(markers[-1])
    named, view = re.search(r"/(?:place|search)/([^/]*)", path), re.search(rf"/@{_NUMBER},{_NUMBER}", path)
    texts = [query.get("q"), query.get("query"), named and named[1], view and f"{view[1]},{view[2]}"]
    texts += [query.get(key) for key in ("ll", "center", "viewpoint")]
    return next((pair for text in texts if text and (pair := _pair(text))), None)


def _pair(text: str) -> str | None:
    match = _PAIR.fullmatch(text[:200])
    return match[1] if match and re.search(r"[, ]", match[1].strip()) else None
