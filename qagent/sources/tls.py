"""TLS towards a broker or its API. The certificate and the host name are always verified."""

import functools
import os
import ssl

from qagent.config.settings.broker import Tls
from qagent.core.reading import Trouble
from qagent.sources.fault import Fault, SourceError


def context(tls: Tls) -> ssl.SSLContext:
    """Blocks. Renewed files are picked up, so that a new certificate needs no restart."""
    try:
        files = [os.stat(path) for path in (tls.ca_file, tls.cert_file, tls.key_file) if path]
        return _build(tls, tuple((file.st_ino, file.st_ctime_ns) for file in files))
    except ssl.SSLError as error:
        reason = (error.reason or "not PEM, or locked with a passphrase").lower().replace("_", " ")
        summary = f'"ca_file", "cert_file" or "key_file" cannot be used ({reason})'
        raise SourceError(Fault(Trouble.REFUSED, summary)) from None
    except OSError as error:
        raise SourceError(Fault(Trouble.REFUSED, "a TLS file is unreadable", str(error))) from None


@functools.lru_cache(maxsize=16)  # the system's authorities take a megabyte each time
def _build(tls: Tls, versions: object) -> ssl.SSLContext:
    # Not create_default_context: from Python 3.13 it refuses many a private authority.
    built = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    built.minimum_version = ssl.TLSVersion.TLSv1_2
    if tls.ca_file:
        built.load_verify_locations(tls.ca_file)
    else:
        built.load_default_certs()
    if tls.cert_file:
        built.load_cert_chain(tls.cert_file, tls.key_file, password="")  # never ask a terminal
    return built
