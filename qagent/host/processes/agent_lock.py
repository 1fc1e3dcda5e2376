"""One agent for each configuration, or its pool would not be a cap."""

import fcntl
import os


class AlreadyRunningError(Exception):
    pass


def claim(socket: str) -> int:
    """Lock a file beside the socket until the descriptor is closed. Raises OSError if it cannot."""
    os.makedirs(os.path.dirname(socket), 0o700, exist_ok=True)
    # Read-only, so that a file left by a run as another user still serves.
    descriptor = os.open(f"{socket}.lock", os.O_RDONLY | os.O_CREAT | os.O_NOFOLLOW, 0o660)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        os.close(descriptor)
        if isinstance(error, BlockingIOError):
            raise AlreadyRunningError from None
        raise
    return descriptor
