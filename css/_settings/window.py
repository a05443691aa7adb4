"""The setting that decodes a long experiment a few rounds at a time."""

import dataclasses

from css._binary.arrays import as_count


@dataclasses.dataclass(frozen=True)
class Window:
    """Decode `size` rounds of a circuit, keep the answer for the first `commit`, and move on by those.

    The rounds that are not committed are the overlap. More of it fails less often, and a shot costs in
    proportion to `size / commit`. The last window commits all its rounds.

    Example:
        >>> Window(6, 3)
        Window(size=6, commit=3)
    """

    size: int
    commit: int

    def __post_init__(self) -> None:
        for name in "size", "commit":
            object.__setattr__(self, name, as_count(getattr(self, name), f"a window's {name}", least=1))
        if self.commit > self.size:
            raise ValueError(
                f"a window of {self.size} rounds cannot commit {self.commit}; give the size first, and then "
                "a smaller commit"
            )
