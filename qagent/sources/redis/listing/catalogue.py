"""The queues of one layout that are known in a database, under any prefix. Every call blocks."""

import time
from collections import OrderedDict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property
from typing import NamedTuple

from qagent.config.model import Queue
from qagent.config.settings.redis import RedisDatabase
from qagent.sources.fault import Fault
from qagent.sources.listing import Backlog, Listing
from qagent.sources.redis.layouts.layout import Counted, QueuePlace, RedisLayout, layout_of
from qagent.sources.redis.layouts.payloads import Payloads
from qagent.sources.redis.layouts.steps import Steps
from qagent.sources.redis.listing.search import KeySearch, TypedKey, typed
from qagent.sources.redis.reader import RedisReader

MOST_COUNTS = 2000  # that are kept, and so the most backlogs that are reported
PASSED_OVER = 25  # queues that need no count, for each that a turn may count
CHECKED_TOGETHER = 300


class StoreView(NamedTuple):
    """One origin at one moment."""

    database: RedisDatabase
    watched: Mapping[str, Counted | None]
    ignores: Callable[[str], bool]


class DatabaseView:
    """`stores` are listed together. `others` share their database, with other settings."""

    def __init__(self, stores: Sequence[StoreView], others: Sequence[StoreView]) -> None:
        self.own: dict[str, StoreView] = {}
        for store in stores:
            twin = self.own.get(store.database.prefix)
            self.own[store.database.prefix] = _joined(twin, store) if twin else store
        self._all = [*stores, *others]
        layout = stores[0].database.layout
        self.prefixes = {s.database.prefix for s in self._all if s.database.layout == layout}
        self.names = {name for store in stores for name in store.watched}

    @cached_property
    def watched_keys(self) -> set[str]:
        layouts = ((layout_of(store.database), store.watched) for store in self._all)
        return {key for layout, names in layouts for name in names for key in layout.keys(name)}


def _joined(one: StoreView, other: StoreView) -> StoreView:
    """A [failed:NAME] may share the lanes' prefix, and it ignores every backlog."""
    watched = {
        x: one.watched.get(x) or other.watched.get(x) for x in (*one.watched, *other.watched)
    }
    return StoreView(one.database, watched, lambda name: one.ignores(name) and other.ignores(name))


class _KeyVerdict(NamedTuple):
    recognized: bool
    until: float


class QueueCatalogue:
    def __init__(self, database: RedisDatabase) -> None:
        self._database = database
        self._kind = layout_of(database)
        self._search = KeySearch(self._kind.filters)
        self._pass = 0
        # With the pass that last saw each, in the order in which they get their turn to be counted.
        self._seen: OrderedDict[QueuePlace, int] = OrderedDict()
        self._missed: list[QueuePlace] = []
        self._counts: OrderedDict[QueuePlace, Counted] = OrderedDict()
        self._holding: set[QueuePlace] = set()  # where keys do not suffice to tell
        self._verdicts: dict[QueuePlace, _KeyVerdict] = {}  # those that took a large job to reach
        self._layouts: dict[str, RedisLayout] = {}

    @property
    def searching(self) -> bool:
        return not self._search.finished or bool(self._missed)

    def begin_pass(self) -> None:
        self._pass += 1
        self._missed = []
        self._search.begin()

    def search(self, reader: RedisReader, view: DatabaseView) -> Fault | None:
        """Make one step of the pass."""
        if self._search.finished:
            self._check_missed(reader, view)
            return None
        found = self._search.step(reader)
        if isinstance(found, Fault):
            return found
        self._note(found, view)
        if self._search.finished:
            self._missed = [place for place, seen in self._seen.items() if seen < self._pass]
        return None

    def take_search_cost(self) -> float:
        """The server's time for the steps since the last call."""
        cost, self._search.server_cost = self._search.server_cost, 0
        return cost

    def take_turns(self, reader: RedisReader, view: DatabaseView, most: int) -> list[QueuePlace]:
        """The queues to count next. Those that are new come first."""
        used = view.own.keys() | {place.prefix for place in self._counts}
        self._layouts = {prefix: self._layout(prefix) for prefix in used}
        for prefix in self._prepare(reader, view.own):
            self._see(QueuePlace(prefix, name) for name in self._layouts[prefix].keyless_queues())
        for prefix, store in view.own.items():
            for name, counted in store.watched.items():
                if counted and (place := QueuePlace(prefix, name)) in self._seen:
                    self._record(place, counted)
                    del self._counts[place]
        due: list[QueuePlace] = []
        for _ in range(min(len(self._seen), most * PASSED_OVER)):
            place = next(iter(self._seen))
            self._seen.move_to_end(place)
            if self._needs_count(place, view):
                due.append(place)
                if len(due) == most:
                    break
        return due

    def count(self, reader: RedisReader, view: DatabaseView, places: Sequence[QueuePlace]) -> None:
        ready, now = self._prepare(reader, {place.prefix for place in places}), time.time()
        work = {place: self._count(place, view, now) for place in places if place.prefix in ready}
        results = reader.run(work)
        for place in places:
            if isinstance(counted := results.get(place), Counted):
                self._record(place, counted)
            else:
                self._counts.pop(place, None)
                self._holding.discard(place)
        while len(self._counts) > MOST_COUNTS:
            self._counts.popitem(last=False)

    def listings(self, view: DatabaseView) -> dict[str, Listing]:
        """By the prefixes of the view's stores."""
        names = {
            prefix: {name for name, last in store.watched.items() if last and last.holds_anything}
            for prefix, store in view.own.items()
        }
        for prefix, name in self._seen if self._kind.keys_suffice else self._holding:
            if prefix in names:
                names[prefix].add(name)
        origin = cache(lambda prefix: replace(self._database, prefix=prefix))
        backlogs: dict[str, dict[Queue, Backlog]] = {prefix: {} for prefix in view.own}
        for place, counted in self._counts.items():
            if counted.depth:
                unacked, _, age = counted.figures
                for prefix in self._reported_to(place, view):
                    queue = Queue(origin(place.prefix), place.name)
                    backlogs[prefix][queue] = Backlog(counted.depth, bool(unacked), age)
        return {prefix: Listing(frozenset(names[prefix]), backlogs[prefix]) for prefix in view.own}

    def _note(self, keys: Iterable[TypedKey], view: DatabaseView) -> None:
        for key, type in keys:
            self._see(self._kind.places(key, type, view.prefixes, view.names))

    def _see(self, places: Iterable[QueuePlace]) -> None:
        for place in places:
            new = place not in self._seen
            self._seen[place] = self._pass
            if new:
                self._seen.move_to_end(place, last=False)

    def _check_missed(self, reader: RedisReader, view: DatabaseView) -> None:
        """A pass that spans a failover proves no absence, so each queue's keys are looked up."""
        places = self._missed[-CHECKED_TOGETHER:]
        self._note(typed(reader, [key for place in places for key in self._keys(place)]), view)
        del self._missed[-CHECKED_TOGETHER:]
        for place in places:
            if self._seen[place] < self._pass:
                for each in (self._seen, self._counts, self._verdicts):
                    each.pop(place, None)
                self._holding.discard(place)

    def _needs_count(self, place: QueuePlace, view: DatabaseView) -> bool:
        store = view.own.get(place.prefix)
        if store and not self._kind.keys_suffice:
            return not store.watched.get(place.name)
        return bool(self._reported_to(place, view))

    def _reported_to(self, place: QueuePlace, view: DatabaseView) -> list[str]:
        """The prefixes of the stores that want to know of its backlog."""
        if place.prefix in view.own:
            stores = [view.own[place.prefix]]
        else:  # the store that has this prefix, if there is one, reports it
            stores = [] if place.prefix in view.prefixes else list(view.own.values())
        if not view.watched_keys.isdisjoint(self._keys(place)):
            return []
        return [
            database.prefix
            for database, _, ignores in stores
            if self._layout(database.prefix).owns_its_keys and not ignores(place.name)
        ]

    def _count(self, place: QueuePlace, view: DatabaseView, now: float) -> Steps[Counted | None]:
        layout, last = self._layout(place.prefix), self._counts.get(place)
        if not (layout.keys_suffice and place.prefix in view.own):
            verdict = self._verdicts.pop(place, None)
            if not verdict or now >= verdict.until:
                payloads = Payloads()
                recognized = yield from layout.recognizes(place.name, now, payloads)
                verdict = _KeyVerdict(recognized, payloads.resting_until)
            if now < verdict.until:
                self._verdicts[place] = verdict
            if not verdict.recognized:
                return None
        return (yield from layout.count(place.name, now, last and last.kept))

    def _record(self, place: QueuePlace, counted: Counted) -> None:
        self._counts[place] = counted
        self._counts.move_to_end(place)
        if counted.holds_anything and not self._kind.keys_suffice:
            self._holding.add(place)
        else:
            self._holding.discard(place)

    def _prepare(self, reader: RedisReader, prefixes: Iterable[str]) -> set[str]:
        """Returns those for which it worked."""
        now = time.time()
        done = reader.run({prefix: self._layout(prefix).prepare(now) for prefix in prefixes})
        return {prefix for prefix, fault in done.items() if not fault}

    def _layout(self, prefix: str) -> RedisLayout:
        if prefix not in self._layouts:
            self._layouts[prefix] = layout_of(replace(self._database, prefix=prefix))
        return self._layouts[prefix]

    def _keys(self, place: QueuePlace) -> tuple[str, ...]:
        return self._layout(place.prefix).keys(place.name)
