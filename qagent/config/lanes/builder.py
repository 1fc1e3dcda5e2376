"""Sections times stores times queues: the lanes."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import replace

from qagent.config.brokers import RefusedBroker
from qagent.config.lanes.launches import Launches
from qagent.config.model import (
    LaneSpec,
    Queue,
    Template,
    Wildcard,
)
from qagent.config.names import Names
from qagent.config.problems import Problems, Where
from qagent.config.settings.broker import STORE_KEYS, Broker
from qagent.config.settings.declare import Section
from qagent.config.settings.origin import LaneQueue, Origin
from qagent.config.settings.sections import (
    ConsumerSettings,
    LaneSettings,
    ScheduleSettings,
    StoreSettings,
    TaskSettings,
)
from qagent.config.settings.sources import origin_of, source_type
from qagent.config.syntax.patterns import QueueEntries

MAX_LANES = 50_000

Store = Section[StoreSettings]
LaneSection = Section[TaskSettings | ConsumerSettings]


class LaneBuilder:
    def __init__(
        self,
        brokers: Mapping[str, Broker],
        stores: Sequence[Store],
        launches: Launches,
        problems: Problems,
    ) -> None:
        self.lanes: dict[str, LaneSpec] = {}
        self.wildcards: list[Wildcard] = []
        self.broker_names: dict[Origin, str] = {}  # of the section that first described each
        self._reserved = 0
        self._brokers = brokers
        self._broker_names = Names(brokers)
        self._stores = stores
        self._launches = launches
        self._problems = problems
        self._places: dict[str, Where] = {}
        self._watched: dict[Queue, str] = {}
        self._selectors: dict[str, list[Store]] = {}
        self._store_keys: dict[str, set[str]] = {}  # that some broker of the store follows
        for store in stores:
            own = brokers[self._broker_name(store, store.settings.broker)]
            self._store_keys[store.name] = set(own.store_keys)
            if store.settings.region:
                self._selectors.setdefault(store.settings.region, []).append(store)
        self._selectors.update((store.name, [store]) for store in stores)
        self._store_names = Names(self._selectors)

    def add(self, section: LaneSection) -> None:
        entries = section.settings.queues or ()
        names, patterns, exclusions = QueueEntries.of(entries)
        consumer = isinstance(section.settings, ConsumerSettings)
        stores = self._stores_of(section)
        self._reserve(section, len(stores) * max(len(names) + bool(patterns), 1))
        for store in stores:
            broker = self._broker_in_store(section, store)
            self._check_kind(section, broker)
            launch = self._launches.build(section, store, broker.namespace)
            unknown = broker.trouble if isinstance(broker, RefusedBroker) else ""
            if unknown and entries and source_type(section.settings.source).brokered:
                launch = replace(launch, blocked=unknown)
            self._launches.vet(section, replace(launch, queues=entries[:1]))
            template = Template(f"{section.raw.kind}:{section.name}", launch, section.settings)
            queues = tuple(
                Queue(origin_of(LaneQueue(name, section, launch, broker)), name) for name in names
            )
            if not consumer:
                for queue in queues:
                    self._register(section, self._task_lane(template, queue))
            elif names or not patterns:
                self._register(section, template.make(section.name, queues))
            if patterns and not unknown:
                wildcard = Wildcard(
                    template.section, launch, section.settings, broker, patterns, exclusions
                )
                self._add_wildcard(section, wildcard, broker)

    def add_schedule(self, section: Section[ScheduleSettings]) -> None:
        stores = self._stores_of(section)
        self._reserve(section, len(stores))
        for store in stores:
            launch = self._launches.build(section, store, self._namespace_of(store))
            self._launches.vet(section, launch)
            template = Template(f"schedule:{section.name}", launch, section.settings)
            self._register(section, template.make(section.name, ()))

    def check_stores(self) -> None:
        """After every `add`, since a store's sections may use brokers of several kinds."""
        for store in self._stores:
            followed = self._store_keys[store.name]
            for key in STORE_KEYS:
                if key in store.given and key not in followed:
                    others = " or ".join(f'"{each}"' for each in STORE_KEYS if each in followed)
                    self._problems.error(
                        store.where(key),
                        f'{store} "{key}" does not apply to its broker; use {others or "another"}',
                    )

    def _task_lane(self, template: Template, queue: Queue) -> LaneSpec:
        lane = template.make(queue.name, (queue,))
        other = self.lanes.get(lane.name)
        if other and other.queues and queue.place not in (each.place for each in other.queues):
            return template.make(template.qualified(queue.name), (queue,))
        return lane

    def _check_kind(self, section: LaneSection, broker: Broker) -> None:
        source = source_type(section.settings.source)
        if source.brokered and not isinstance(broker, source.origin | RefusedBroker):
            self._problems.error(
                section.where("source"),
                f'{section} has "source = {section.settings.source}", but its broker is '
                f'{broker.title}; remove "source", or change the broker\'s "url"',
            )

    def _reserve(self, section: Section[LaneSettings], lanes: int) -> None:
        self._reserved += lanes
        if self._reserved > MAX_LANES:
            self._problems.error(
                section.where("queues"),
                f"{section} takes the lanes and their queues past the limit of {MAX_LANES:,}; "
                "divide the queues or stores among several agents",
            )
            self._problems.raise_errors()

    def _add_wildcard(self, section: LaneSection, wildcard: Wildcard, broker: Broker) -> None:
        self.wildcards.append(wildcard)
        if source_type(section.settings.source).brokered and not broker.listed_at:
            self._problems.error(
                section.where("queues"),
                f'{section} queues: "{wildcard.patterns[0]}" needs the list of queues; '
                + broker.unlisted,
            )

    def _register(self, section: Section[LaneSettings], lane: LaneSpec) -> None:
        where = section.where("queues")
        if other := self.lanes.get(lane.name):
            self._problems.error(
                where,
                f'{section} makes a lane "{lane.short_name}", as [{other.section}] does at '
                f'{self._places[other.section]}; remove one, or give them different "stores"',
            )
            return
        self.lanes[lane.name] = lane
        self._places[lane.section] = where
        for queue in () if lane.launch.blocked else lane.queues:
            if self._watched.setdefault(queue, lane.store or "") != (lane.store or ""):
                self._problems.warn(
                    where,
                    f"{section} watches the same queues in several stores; give each store "
                    'its own "vhost", "database", "prefix", "table" or "spool", '
                    'or name one in "stores"',
                )

    def _stores_of(self, section: Section[LaneSettings]) -> Sequence[Store | None]:
        if section.settings.stores is None:
            return self._stores or [None]
        chosen: dict[str, Store] = {}
        for name in section.settings.stores:
            found = self._store_names.find(name)
            if found is not None:
                chosen.update((store.name, store) for store in self._selectors[found])
            elif name.lower() == "all":
                return self._stores or [None]
            else:
                self._problems.error(
                    section.where("stores"),
                    f"{section} stores: there is no [store:{name}]; "
                    + self._store_names.remedy(name),
                )
        return list(chosen.values())

    def _namespace_of(self, store: Store | None) -> str:
        """For `{vhost}`, in a section that has no broker of its own."""
        if store is None:
            return self._brokers[""].namespace
        broker = self._brokers[self._broker_name(store, store.settings.broker)]
        with contextlib.suppress(ValueError):  # the store's queue sections report it
            broker = broker.in_store(store.settings)
        return broker.namespace

    def _broker_in_store(self, section: LaneSection, store: Store | None) -> Broker:
        chooser = section if section.settings.broker or store is None else store
        name = self._broker_name(chooser, chooser.settings.broker)
        broker = self._brokers[name]
        if store:
            self._store_keys[store.name].update(broker.store_keys)
            try:
                broker = broker.in_store(store.settings)
            except ValueError as error:
                key, remedy = error.args
                self._problems.error(store.where(key), f"{store} {key} {remedy}")
                return RefusedBroker()
        self.broker_names.setdefault(broker, name)
        return broker

    def _broker_name(self, section: Section[object], name: str | None) -> str:
        found = self._broker_names.find(name or "")
        if name and found is None:
            shown = "NAME" if "@" in name else name
            self._problems.error(
                section.where("broker"),
                f"{section} broker: there is no [broker:{shown}]; "
                + self._broker_names.remedy(name),
            )
        return found or ""
