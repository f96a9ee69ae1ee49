"""The network addresses that settings name, such as `tcp://HOST:PORT`."""

from __future__ import annotations

import re

_ADDRESS = re.compile(r"(\w+)://(?:\[([0-9a-f:.]+)\]|([\w.-]+)):(\d{1,5})/?", re.I | re.ASCII)
_MAX_LABEL = 63  # Characters between the dots of a host's name (RFC 1035).


def network_address(text: str, scheme: str) -> tuple[str, int] | None:
    """Return the host and port of a valid `scheme://HOST:PORT`; None for anything else."""
    found = _ADDRESS.fullmatch(text)
    if not found or found[1].lower() != scheme:
        return None
    host, port = found[2] or found[3], int(found[4])
    is_name = all(0 < len(label) <= _MAX_LABEL for label in host.removesuffix(".").split("."))
    return (host, port) if is_name and 0 < port < 1 << 16 else None
