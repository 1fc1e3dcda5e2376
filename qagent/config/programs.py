"""Finding a program, without shutil: its three compression libraries would stay in the agent."""

import os


def find_program(name: str, path: str | None) -> str | None:
    """A name with a slash is not searched for, as in a shell."""
    directories = [""] if "/" in name else (os.defpath if path is None else path).split(":")
    candidates = (os.path.join(directory, name) for directory in directories)
    return next((p for p in candidates if os.path.isfile(p) and os.access(p, os.X_OK)), None)
