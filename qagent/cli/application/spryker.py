"""From a Spryker project's deploy file to its stores, and a task for all of their queues."""

import glob
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

from qagent.cli.application import spryker_schedules
from qagent.cli.application.brokers import CREDENTIAL
from qagent.cli.application.project import FailedPlace, Keys, Project
from qagent.cli.application.sections import BrokerSections
from qagent.cli.application.symfony_config import Layers
from qagent.cli.application.values import Undetermined
from qagent.cli.drafts.draft import Draft, read_source, refusal, shown
from qagent.cli.drafts.yaml_file import Document
from qagent.config.problems import ConfigError, Where
from qagent.text import some

ACCOUNT_ADVICE = "Run the tasks as the account that runs the console today."
_POOL = 8
_ERRORS = "*.error"
_OWN_LIMIT = re.compile(r"^[^/#]*MAX_WORKER_NUMBER'?\]?\s*=>?+(?!\s*1\s*(?:[,;\]]|$))", re.I)


@dataclass
class SprykerStore:
    """A store, or with dynamic stores a region: whatever has a vhost."""

    name: str
    region: str
    vhost: str
    env: Keys


def is_project(project: Project) -> bool:
    return project.has("config/Shared") and not project.has("artisan")


def draft_for(
    project: Project, environment: str | None, label: str | None, scheduling: bool
) -> Draft:
    """`environment` chooses deploy.NAME.yml. Raises ConfigError."""
    project.can_be_asked = False
    path = _deploy_file(project, environment)
    document = Document(path)
    deploy = Layers(((document, document.root),) if document.root else ())
    draft = Draft(project.directory, "Written by qagent init for the Spryker project in")
    draft.put("agent", "pool_size", str(_POOL))
    draft.comment("agent", "pool_size", "Tasks at once, of all stores, as memory allows.")
    if deploy["imports"].nodes:
        project.note(f"The imports of {path} are not read; add any store that they define.")
    try:
        _put_task(draft, project, _broker(deploy), label)
        stores = _put_stores(draft, project, deploy, label)
    except (Undetermined, ValueError) as cause:
        raise refusal(Where(path), f"has a value that qagent cannot take: {cause}") from None
    if not stores:
        imports = "; its imports are not read" if deploy["imports"].nodes else ""
        fault = f'has no store or region with a "services.broker.namespace"{imports}'
        raise refusal(Where(path), fault)
    by_region = not any(draft.has(f"store:{name}", "region") for name in stores)
    spryker_schedules.put(draft, project, stores, by_region, label)
    if draft.scheduled and (others := [x.name for x in _stores(deploy) if x.name not in stores]):
        project.note(f"No schedule runs in {some(others)}, so keep their jobs in Jenkins.")
    _note_the_rest(project)
    for text, place in project.notes:
        draft.advise(text, place)
    draft.switch_schedules(scheduling)
    return draft


def _deploy_file(project: Project, environment: str | None) -> str:
    name = f"deploy.{environment}.yml" if environment else "deploy.yml"
    if project.has(name):
        return project.path(name)
    others = sorted(each[7:-4] for each in glob.glob("deploy.?*.yml", root_dir=project.directory))
    choice = f'; "--env NAME" reads deploy.NAME.yml, where NAME is one of {", ".join(others)}'
    fault = f"this Spryker project has no {name}{choice if others else ''}"
    raise refusal(Where(project.directory), fault)


def _text(place: Layers) -> str:
    """Raises Undetermined."""
    with suppress(Undetermined):
        if not re.search(r"%\w+%|\$\{", text := place.written()):
            return text
    raise Undetermined(f"line {place.where.line} is not plain text")


def _is_on(place: Layers) -> bool:
    return _text(place).lower() not in ("", "0", "false", "off", "no")


def _broker(deploy: Layers) -> Keys:
    """By the endpoints that the Docker SDK opens on the host."""
    broker = deploy["services"]["broker"]
    if (engine := _text(broker["engine"])) not in ("", "rabbitmq"):
        raise Undetermined(f"its broker is {shown(engine)}, not rabbitmq")
    endpoints = broker["endpoints"]
    tcp = [name for name in endpoints.names() if _text(endpoints[name]["protocol"]) == "tcp"]
    web = [name for name in endpoints.names() if name not in tcp]
    host = tcp[0] if tcp else "127.0.0.1"
    scheme = "https" if _is_on(deploy["docker"]["ssl"]["enabled"]) else "http"
    api = f"{scheme}://{web[0]}" if web else f"http://{host.rsplit(':', 1)[0]}:15672"
    user = _text(broker["api"]["username"]) or "spryker"
    return {"hosts": host, "user": user, "password_file": CREDENTIAL, "management_url": api}


def _put_task(draft: Draft, project: Project, broker: Keys, label: str | None) -> None:
    """Raises ValueError."""
    header = f"task:{label or 'spryker'}"
    brokers = BrokerSections(draft, project, label)
    errors = FailedPlace("errors", broker, {"queues": _ERRORS})
    if fault := brokers.watch(header, broker, ["*", f"!{_ERRORS}"]) or brokers.keep_failed(
        errors, []
    ):
        raise ValueError(fault)
    draft.put(header, "command", "php vendor/bin/console queue:task:start {queue}")
    draft.put(header, "share_code", "yes")
    draft.put(header, "directory", project.directory, project.directory)
    draft.restart_on_link(header, project.directory)
    draft.put(header, "max", "1")
    draft.comment(header, "queues", "Each queue gets a lane, but those of failed messages.")
    draft.comment(header, "max", "For each queue, as in Spryker, so that messages stay in order.")


def _stores(deploy: Layers) -> Iterator[SprykerStore]:
    """With the variables by which the Docker SDK tells a command where it runs."""
    dynamic = _is_on(deploy["image"]["environment"]["SPRYKER_DYNAMIC_STORE_MODE"])
    shared = {"APPLICATION_ENV": name} if (name := _text(deploy["environment"])) else {}
    shared |= {"SPRYKER_DYNAMIC_STORE_MODE": "1"} if dynamic else {}
    for region in deploy["regions"].names():
        place = deploy["regions"][region]
        vhost = _text(place["services"]["broker"]["namespace"])
        if dynamic or not place["stores"].names():
            yield SprykerStore(region, "", vhost, shared | {"SPRYKER_CURRENT_REGION": region})
            continue
        for store in place["stores"].names():
            own = _text(place["stores"][store]["services"]["broker"]["namespace"])
            yield SprykerStore(store, region, own or vhost, shared | {"APPLICATION_STORE": store})


def _put_stores(draft: Draft, project: Project, deploy: Layers, label: str | None) -> list[str]:
    """Returns their names. Raises Undetermined or ValueError."""
    by_vhost: dict[str, str] = {}
    for store in _stores(deploy):
        if not re.fullmatch(r"\w[\w.-]{0,50}", store.name):
            raise ValueError("the name of a store or region is not a plain one, such as DE")
        if not store.vhost:
            project.note('Left out, as it has no "services.broker.namespace".', store.name)
        elif store.vhost in by_vhost:
            project.note(f"Left out, as {by_vhost[store.vhost]} has its vhost.", store.name)
        elif store.name.lower() in map(str.lower, by_vhost.values()):
            raise ValueError(f"two stores are named {shown(store.name)}")
        else:
            header = f"store:{store.name}"
            draft.put(header, "vhost", store.vhost, store.vhost)
            if label:
                draft.put(header, "broker", label)
            if store.region:
                draft.put(header, "region", store.region)
            draft.put_env(header, store.name, store.env | {"SPRYKER_BROKER_NAMESPACE": store.vhost})
            by_vhost[store.vhost] = store.name
    return list(by_vhost.values())


def _note_the_rest(project: Project) -> None:
    project.note(
        "A deploy file describes containers. Compare hosts and management_url with "
        "SPRYKER_BROKER_HOST and SPRYKER_BROKER_API_HOST on this host."
    )
    project.note(
        "Tasks need the other variables that the console has today, such as SPRYKER_DB_HOST and "
        "SPRYKER_BROKER_CONNECTIONS. Put them in a file for each store, and give the task and "
        'each schedule "env_file = /etc/spryker/{store}.env".'
    )
    if limits := list(_own_limits(project)):
        project.note(
            f"Some queues have more workers than one today, by {some(limits)}. Copy the task for "
            'each, with its full name in "queues", its "max", and its chunk size as "batch_size".'
        )
    project.note(ACCOUNT_ADVICE)
    project.note(f"Turn off queue:worker:start in {spryker_schedules.FILE}.")
    project.note("Every task and consumer runs in each store, so give Spryker an agent of its own.")


def _own_limits(project: Project) -> Iterator[str]:
    for name in sorted(glob.glob("config/Shared/config_*.php", root_dir=project.directory)):
        with suppress(ConfigError):
            for number, line in enumerate(read_source(project.path(name), True), 1):
                if _OWN_LIMIT.search(line):
                    yield f"{name}:{number}"
