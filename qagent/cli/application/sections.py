"""The [broker] sections of a draft: one for each different connection."""

from collections.abc import Sequence

from qagent.cli.application.project import FailedPlace, Keys, Project
from qagent.cli.drafts.draft import Draft
from qagent.config.syntax.envfile import REFERENCE

PASSWORD_ADVICE = "Its password is in no variable that qagent can read as it stands."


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

    def keep_failed(self, place: FailedPlace, lanes: Sequence[str]) -> str:
        """Write its [failed:NAME]. Returns why that cannot be, if so."""
        own = "-".join(filter(None, (self._first_name, place.name)))
        header = f"failed:{own}"
        # These say nothing of failed jobs. A table's name is in the section, if it has one.
        unused = {"redeliver_after", *place.keys.keys() & {"table"}}
        wanted = {each for each in place.broker.items() if each[0] not in unused}
        same = (
            name
            for known, name in self._names.items()
            if {each for each in known if each[0] not in unused} == wanted
        )
        name = next(same, None)
        unique = f"{own}-2" if own in self._names.values() else own
        try:
            for draft in (Draft(""), self._draft):  # so that no half is left behind
                if name is None:
                    self._put_broker(draft, unique, place.broker)
                if name != "":
                    draft.put(header, "broker", name or unique)
                for key, text in place.keys.items():
                    draft.put(header, key, text)
                if lanes:
                    draft.put_list(header, "lanes", lanes)
        except ValueError as error:
            return f"qagent cannot take one of their settings; {error}"
        self._draft.comment(header, "", "Where failed jobs lie, for notices and `qagent failed`.")
        return ""

    def _put(self, draft: Draft, header: str, name: str, keys: Keys, queues: Sequence[str]) -> None:
        self._put_broker(draft, name, keys)
        if name:
            draft.put(header, "broker", name)
        draft.put_list(header, "queues", queues)

    def _put_broker(self, draft: Draft, name: str, keys: Keys) -> None:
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
                    f"{PASSWORD_ADVICE} Put it in "
                    f"/etc/credstore/{text}, and add LoadCredential={text}:/etc/credstore/{text} "
                    "to the service; or give password_file a full path.",
                    f"[{section}]",
                )
            draft.put(section, key, text)
