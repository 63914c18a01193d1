"""The outcome of the checks, as users see it."""

import re
from dataclasses import dataclass

import pandas as pd

from hdvar.inference.checks import Check


@dataclass(frozen=True, repr=False)
class Diagnostics:
    """What the checks of a fit's assumptions found."""

    _checks: tuple[Check, ...] = ()
    _complete: bool = False
    _remedy: str = ""

    @property
    def passed(self) -> bool | None:
        """False if a check failed, None if some did not run, and otherwise True."""
        if not all(check.passed for check in self._checks):
            return False
        return True if self._complete else None

    @property
    def table(self) -> pd.DataFrame:
        """One row for each check that ran, with its value, its limit and whether it passed."""
        return pd.DataFrame(
            [(check.value, check.limit, check.passed) for check in self._checks],
            index=pd.Index([check.name for check in self._checks], name="check"),
            columns=["value", "limit", "passed"],
        )

    @property
    def messages(self) -> list[str]:
        """What is wrong, in plain words, and then the remedy. Empty if nothing failed."""
        problems = [check.problem for check in self._checks if not check.passed]
        return [*problems, self._remedy] if problems else []

    @property
    def _recommended(self) -> tuple[str, bool]:
        """The method to call on the same model, and whether robustly. Files hold only the text."""
        call = re.match(r'Call fit\(method="(\w+)"(, cov_type="robust")?', self._remedy)
        return (call[1], bool(call[2])) if call else ("", False)

    def __repr__(self) -> str:
        lines = [f"Diagnostics(passed={self.passed})"]
        if self._checks:
            lines.append(self.table.to_string())
        return "\n".join(lines + self.messages)
