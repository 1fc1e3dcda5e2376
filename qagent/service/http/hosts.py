"""Telling a request for this host from one that only reached it.

Any site can point its own name at 127.0.0.1, and its scripts may then read what a listener there
answers. Such a request still names that site as its Host.
"""

import re
from ipaddress import IPv6Address, ip_address

_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+))(?::[0-9]*)?", re.ASCII)


def is_loopback(address: str) -> bool:
    try:
        parsed = ip_address(address)
    except ValueError:
        return False
    mapped = parsed.ipv4_mapped if isinstance(parsed, IPv6Address) else None
    return (mapped or parsed).is_loopback


def names_loopback(host: str, own_name: str) -> bool:
    """Whether a Host header does. Any port will do, since a tunnel has its own."""
    if not (match := _HOST.fullmatch(host.lower())):
        return False
    name = (match[1] or match[2]).removesuffix(".")
    known = ("localhost", own_name.lower().removesuffix("."))
    return name in known or name.endswith(".localhost") or is_loopback(name)
