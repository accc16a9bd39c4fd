"""Where a cluster's processes listen, and with which certificates."""

import ipaddress
import socket

import dask
import psutil
from distributed.security import Security

from daskboot.errors import DaskbootError, unknown

# Dashboards have no login, and Dask would serve them on every interface.
LOOPBACK_DASHBOARD = "127.0.0.1:0"

ROLES = ("scheduler", "worker", "client")


def site_security() -> Security | None:
    """The site's own certificates, if Dask's config names some."""
    if not dask.config.get("distributed.comm.tls.ca-file", None):
        return None
    security = Security(require_encryption=True)
    for role in ROLES:
        if not security.get_tls_config_for_role(role)["cert"]:
            raise DaskbootError(
                f"Dask's config names a certificate authority but no certificate for the {role}. "
                f"Set distributed.comm.tls.{role}.cert and .key, or remove "
                "distributed.comm.tls.ca-file to have a key made for each run."
            )
    return security


def check_interface(name: str) -> None:
    if name not in (known := _interfaces()):
        raise unknown("network interface", name, known, f"the host {socket.gethostname()}")


def loopback_interface() -> str:
    """The name differs between systems: lo on Linux, lo0 on macOS."""
    return next(name for name, ip in _interfaces().items() if ipaddress.ip_address(ip).is_loopback)


def _interfaces() -> dict[str, str]:
    """Those that Dask can use, which are the ones with an IPv4 address."""
    return {
        name: address.address
        for name, addresses in psutil.net_if_addrs().items()
        for address in addresses
        if address.family == socket.AF_INET
    }
