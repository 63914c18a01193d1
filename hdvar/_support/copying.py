"""Copying objects whose pickled form leaves something out."""

import copy
from typing import Any


class KeepsAllWhenCopied:
    """Left to itself, the copy module would go through the saved form, and lose the model."""

    def __copy__(self) -> Any:
        twin = type(self)()
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        twin = memo[id(self)] = type(self)()
        vars(twin).update(copy.deepcopy(vars(self), memo))
        return twin
