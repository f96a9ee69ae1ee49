"""A receiver's user name and password, from a netrc file, so that no parameter holds them."""

from __future__ import annotations

import netrc
import os

from cwls_attitude.devices.configure.dialogue import Obstacle
from cwls_attitude.settings.addresses import network_address


def netrc_name() -> str:
    """Return the file's name, for messages."""
    return os.environ.get("NETRC") or "~/.netrc"


def credentials(device: str) -> tuple[str, str]:
    """Return the user and password for a device's host, or for a serial port's path.

    The file's `default` entry is not used, as it was meant for others. Raises Obstacle.
    """
    address = network_address(device, "tcp")
    machine = address[0] if address else device
    user, _, password = _entries().get(machine, ("", "", ""))
    if not (user and password):
        raise Obstacle(
            f"the receiver demands a login: add the line 'machine {machine} login USER password "
            f"PASSWORD' to {netrc_name()}, and let only yourself read that file"
        )
    return user, password


def _entries() -> dict[str, tuple[str, str | None, str | None]]:
    """The parser's own messages may quote a password, so none is passed on."""
    demand = f"the receiver demands a login, but {netrc_name()}"
    try:
        return dict(netrc.netrc(os.environ.get("NETRC") or None).hosts)
    except FileNotFoundError:
        return {}
    except OSError as error:
        raise Obstacle(f"{demand} cannot be read: {error.strerror}") from None
    except (netrc.NetrcParseError, UnicodeError) as error:
        if "access too permissive" in str(error) or "file owner" in str(error):
            raise Obstacle(f"{demand} is not yours alone: own it, and chmod 600 it") from None
        expected = "'machine HOST login USER password PASSWORD'"
        raise Obstacle(f"{demand} is malformed: write each line as {expected}") from None
