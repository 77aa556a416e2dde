"""How long work tells of itself. The command line draws it; by default nobody listens."""


class Progress:
    def begin(self, label: str, total: int | None, *, in_bytes: bool = True) -> None:
        """Start a stage of `total` bytes or entries, which ends the one before."""

    def advance(self, amount: int) -> None:
        pass

    def clear(self) -> None:
        """Make way for a prompt or a result."""
