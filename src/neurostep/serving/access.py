"""Who may call: the API key, and the checks that keep other web pages out."""

import base64
import hmac
import ipaddress
from collections.abc import Collection
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.types import Scope

from neurostep.serving.refusals import Refusal
from neurostep.serving.settings import Settings, is_loopback

HEALTH = frozenset({"/livez", "/readyz", "/healthz", "/v2/health/live", "/v2/health/ready"})


def _given_key(headers: Headers) -> bytes:
    scheme, _, value = headers.get("authorization", "").partition(" ")
    if "x-api-key" in headers:
        return headers["x-api-key"].encode()
    if scheme.casefold() != "basic":
        return value.strip().encode() if scheme.casefold() == "bearer" else b""
    try:  # a browser asks for this kind, so that the docs page opens; the user name is ignored
        return base64.b64decode(value).partition(b":")[2]
    except ValueError:
        return b""


def _is_own_name(host: str, allowed: Collection[str]) -> bool:
    """A public name can be pointed at this machine by whoever owns it; these cannot."""
    try:
        name = urlsplit(f"//{host}").hostname or ""
        if "." in name and name not in (own.casefold() for own in allowed):
            ipaddress.ip_address(name)
    except ValueError:
        return False
    return True


def check_same_origin(headers: Headers) -> None:
    origin, host = headers.get("origin"), headers.get("host", "")
    is_link = headers.get("sec-fetch-dest") == "document"
    is_foreign = headers.get("sec-fetch-site") in ("cross-site", "same-site") and not is_link
    if is_foreign or (
        origin is not None and origin.partition("://")[2].casefold() != host.casefold()
    ):
        raise Refusal(403, "Other web pages may not call this server. Call it from a program.")


def check_host(headers: Headers, allowed: Collection[str]) -> None:
    if not _is_own_name(headers.get("host", ""), allowed):
        raise Refusal(
            403, "This server does not go by that name. Use its address, or --allow-host."
        )


def check_access(scope: Scope, settings: Settings) -> None:
    if scope["path"] in HEALTH:
        return
    headers = Headers(scope=scope)
    check_same_origin(headers)
    if settings.api_key:
        if not hmac.compare_digest(_given_key(headers), settings.api_key.encode()):
            raise Refusal(
                401,
                "The API key is missing or wrong. Send it as `Authorization: Bearer KEY`.",
                {"WWW-Authenticate": 'Basic realm="NeuroStep"'},
            )
        return
    # By the connection, since `bentoml serve` chooses the address without telling the service.
    if not settings.no_api_key and not is_loopback((scope.get("server") or [""])[0]):
        raise Refusal(403, "Beyond loopback this server needs a key. Set NEUROSTEP_API_KEY on it.")
    check_host(headers, settings.allowed_hosts)
