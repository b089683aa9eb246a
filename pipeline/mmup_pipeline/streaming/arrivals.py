"""Which of a watcher's changes have come whole. A runner may bring elements in any order."""

from dataclasses import dataclass, field

from mmup_pipeline.streaming.changes import ChangePiece, Origin


@dataclass
class Arrivals:
    """Beam's state holds this as a pickle, so its module and its fields must stay as they are."""

    done: int = -1
    """Each change up to this version has taken effect, or is replaced by one that has."""
    waiting: dict[int, dict[ChangePiece, Origin | None]] = field(default_factory=dict)
    """The pieces of later changes, by version. While there are any, no plan would be right."""

    def add(self, piece: ChangePiece, origin: Origin | None) -> list[Origin]:
        """Note a piece that is later than `done`. Returns the changes that now take effect."""
        self.waiting.setdefault(piece.version, {})[piece] = origin
        ready = []
        for version, pieces in sorted(self.waiting.items()):
            one = next(iter(pieces))
            has_base = one.follows is None or one.follows <= self.done
            if has_base and len(pieces) == one.pieces_in_all:
                self.done = version
                ready += [own for own in pieces.values() if own]
        self.waiting = {v: pieces for v, pieces in self.waiting.items() if v > self.done}
        return ready
