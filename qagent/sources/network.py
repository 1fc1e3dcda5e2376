"""What can go wrong on the way to a server, in words."""

import os
import socket
import ssl

from qagent.core.reading import Trouble
from qagent.sources.fault import Fault, overdue

_NAME_MISMATCH = (62, 64)  # OpenSSL's codes for a host name and for an address
_ISSUER_UNKNOWN = (2, 18, 19, 20, 21)
_HANG_UPS = (ConnectionResetError, BrokenPipeError, ssl.SSLEOFError, ssl.SSLZeroReturnError)

# The alert that says why can be lost to the reset that follows it.
TLS_HUNG_UP = Fault(
    Trouble.SILENT,
    'the server hung up; check that the port speaks TLS, and "cert_file" if it wants a certificate',
)


def explain(error: OSError | UnicodeError, secure: bool) -> Fault:
    if secure and isinstance(error, _HANG_UPS):
        return TLS_HUNG_UP
    if isinstance(error, ssl.SSLCertVerificationError):
        remedy = ""
        if error.verify_code in _NAME_MISMATCH:
            remedy = "; connect by a name that the certificate holds"
        elif error.verify_code in _ISSUER_UNKNOWN:
            remedy = '; give its authority\'s certificate as "ca_file"'
        why = error.verify_message.rstrip(".")
        return Fault(Trouble.REFUSED, f"the server's certificate is not accepted ({why}){remedy}")
    if isinstance(error, ssl.SSLError):
        return _explain_tls(error)
    if isinstance(error, TimeoutError):
        return overdue()
    if isinstance(error, socket.gaierror | UnicodeError):
        return Fault(Trouble.SILENT, "the host name does not resolve", str(error.args[-1]))
    # asyncio puts the address in the place of the system's own words.
    why = os.strerror(error.errno) if error.errno else "the server closed the connection"
    return Fault(Trouble.SILENT, why[0].lower() + why[1:])


def _explain_tls(error: ssl.SSLError) -> Fault:
    reason = (getattr(error, "reason", None) or "closed early").lower().replace("_", " ")
    if "alert" in reason:
        return Fault(
            Trouble.REFUSED,
            f"the server refused the TLS handshake ({reason}); "
            'if it wants a client certificate, check "cert_file"',
        )
    return Fault(Trouble.SILENT, f"TLS failed ({reason}); check that the port speaks TLS")
