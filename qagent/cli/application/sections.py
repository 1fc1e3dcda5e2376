"""The [broker] sections of a draft: one for each different connection."""

from collections.abc import Sequence

from qagent.cli.application.project import Keys, Project
from qagent.cli.drafts.draft import Draft
from qagent.config.syntax.envfile import REFERENCE


class BrokerSections:
    def __init__(self, draft: Draft, project: Project, label: str | None = None) -> None:
        self._draft = draft
        self._project = project
        self._first_name = label or ""
        self._names: dict[frozenset[tuple[str, str]], str] = {}

    def watch(self, header: str, keys: Keys, queues: Sequence[str]) -> str:
        """Have a consumer watch these queues. Returns why it cannot, if so."""
        name = header.partition(":")[2] if self._names else self._first_name
        name = self._names.get(known := frozenset(keys.items()), name)
        try:
            self._put(Draft(""), header, name, keys, queues)  # so that no half is left behind
        except ValueError as error:
            return f"qagent cannot take one of its settings; {error}"
        self._names[known] = name
        self._put(self._draft, header, name, keys, queues)
        return ""

    def _put(self, draft: Draft, header: str, name: str, keys: Keys, queues: Sequence[str]) -> None:
        section = f"broker:{name}" if name else "broker"
        if any(map(REFERENCE.search, keys.values())):
            files = self._project.env_files
            draft.put(section, "env_file", "\n" * (len(files) > 1) + "\n".join(files), tuple(files))
            draft.comment(
                section, "env_file", "The ${NAMES} below are read from here at each start."
            )
        for key, text in keys.items():
            if key == "password_file":
                text = f"{name or 'broker'}-password"
                draft.advise(
                    "Its password is in no variable that qagent can read as it stands. Put it in "
                    f"/etc/credstore/{text}, and add LoadCredential={text}:/etc/credstore/{text} "
                    "to the service; or give password_file a full path.",
                    f"[{section}]",
                )
            draft.put(section, key, text)
        if name:
            draft.put(header, "broker", name)
        draft.put_list(header, "queues", queues)
