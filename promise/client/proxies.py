"""Which requests go through the proxy that the environment names."""

import ipaddress
import socket
from typing import Any

import httpx

from promise.contract.errors import PromiseError


def http_client(url: httpx.URL | str, **options: Any) -> httpx.Client:
    """A client for `url`'s host. What is meant for this machine never goes to a proxy."""
    if _is_this_machine(httpx.URL(url).host):
        # With a transport given, httpx ignores the proxy variables but not SSL_CERT_FILE.
        return httpx.Client(transport=httpx.HTTPTransport(), **options)
    try:
        return httpx.Client(**options)
    except (ValueError, httpx.InvalidURL):  # Not quoted, as a proxy's URL may hold a password.
        raise PromiseError(
            "HTTP_PROXY, HTTPS_PROXY, ALL_PROXY or NO_PROXY cannot be understood. A proxy's "
            "address starts with http://, https://, socks5:// or socks5h://.",
            code="bad_proxy",
        ) from None


def _is_this_machine(host: str) -> bool:
    try:
        address = ipaddress.ip_address(host if ":" in host else socket.inet_aton(host))
    except (ValueError, OSError):
        return host.rstrip(".").rpartition(".")[2] == "localhost"
    address = getattr(address, "ipv4_mapped", None) or address
    return address.is_loopback or address.is_unspecified
