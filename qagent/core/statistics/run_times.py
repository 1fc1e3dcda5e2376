"""How long each lane's workers usually run."""

WEIGHT = 0.2
MOST_LANES = 50_000


class RunTimes:
    def __init__(self) -> None:
        self.lanes: dict[str, float] = {}  # the one unused for longest first

    def of(self, lane: str) -> float | None:
        return self.lanes.get(lane)

    def note(self, lane: str, run_time: float) -> None:
        """Of a worker that ended well."""
        usual = self.lanes.pop(lane, run_time)
        self.lanes[lane] = usual + WEIGHT * (run_time - usual)
        if len(self.lanes) > MOST_LANES:
            del self.lanes[next(iter(self.lanes))]
