"""The depths of one consumer's queues, taken together."""

from collections.abc import Iterable

from qagent.core.reading import Reading, Trouble


class Depths:
    def __init__(self, queues: Iterable[str]) -> None:
        self.each: dict[str, int | None] = dict.fromkeys(queues)  # as last read
        self.missing: set[str] = set()
        self._believed = dict(self.each)

    @property
    def ready(self) -> int:
        """The messages seen waiting. There may be more unless the depth is `known`."""
        return sum(depth or 0 for depth in self.each.values())

    @property
    def believed(self) -> int:
        """Like `ready`, but a queue keeps its depth until it has answered zero twice.

        A quorum queue without a leader answers zero too.
        """
        return sum(depth or 0 for depth in self._believed.values())

    @property
    def known(self) -> bool:
        """A missing queue holds nothing, so long as another shows that the source is sound."""
        unknown = {queue for queue, depth in self._believed.items() if depth is None}
        return not unknown or (unknown <= self.missing and len(unknown) < len(self.each))

    @property
    def empty(self) -> bool:
        """No queue that answers holds anything, and none has answered zero only once."""
        return not self.ready and self._believed == self.each

    def observe(self, queue: str, reading: Reading) -> None:
        if reading.depth != 0 or self.each[queue] == 0:
            self._believed[queue] = reading.depth
        self.each[queue] = reading.depth
        if reading.trouble is Trouble.MISSING:
            self.missing.add(queue)
        else:
            self.missing.discard(queue)
