"""Saving, loading and copying, for the results of one outcome and of several."""

import copy
import pickle
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, TypeVar

from hdvar.exceptions import DesignWarning, warn
from hdvar.fitting.store import Fit
from hdvar.saving import files, keeping

Results = TypeVar("Results", bound="Saveable")


class Saveable(ABC):
    @property
    @abstractmethod
    def _fits(self) -> dict[str, Fit]:
        """The fit of each outcome."""

    @abstractmethod
    def _state(self, remove_data: bool) -> dict[str, Any]:
        """The results as built-in types, which is their saved form."""

    @abstractmethod
    def _restore(self, state: Any, passed: Mapping[str, Any]) -> None:
        """Become the results of a saved form, whose formula may use the names in `passed`."""

    def remove_data(self) -> None:
        """Let go of the data, the ridge coefficients, and what was learnt of the columns.

        All works afterwards but predictions, residuals and random effects.
        """
        self._restore(self._state(remove_data=True), {})

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Pickle the results to a path or an open file. No rows of data are written.

        The file holds the coefficients, and what the model learnt of its columns, so that a loaded
        result can :meth:`predict`. ``remove_data=True`` leaves those out, and calls
        :meth:`remove_data`. A file at the path is replaced only once the new one is whole.

        Several outcomes keep the correlations that have been computed. Up to 32 also keep those
        of all the pairs that have the same rows, and each outcome's ``fe_params``. Beyond about
        30 million coefficients in all, they are kept only if :meth:`predict` was called.

        Warns
        -----
        DesignWarning
            If the file will not predict, and ``remove_data`` did not ask for that.
        """
        saved = copy.copy(self)
        if remove_data:
            saved.remove_data()
        files.write_atomically(fname, pickle.dumps(saved, protocol=4))
        # The results let go of their data only once the file is whole.
        vars(self).update(vars(saved))
        if reason := keeping.why_it_will_not_predict(self._fits.values()):
            warn(f"The saved result will not predict. {reason}", DesignWarning)

    @classmethod
    def load(cls: type[Results], fname: Any, *, eval_env: Any = None) -> Results:
        """Open saved results. No code from the file is run, now or when they predict.

        Parameters
        ----------
        fname : path or open file
        eval_env : dict, optional
            What the formula needs to predict, beyond hdvar's transforms and NumPy's mathematical
            functions, under the names that it uses: ``{"f": f, "pd.cut": pd.cut}``. The file can
            call these with any arguments.
        """
        results = cls()
        passed = files.passed_names(eval_env)
        results._restore(files.read_state(fname), passed)
        return results

    def __getstate__(self) -> dict[str, Any]:
        return self._state(remove_data=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._restore(state, {})

    # Left to itself, the copy module would go through the saved form, and lose the model.

    def __copy__(self) -> Any:
        twin = type(self)()
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        twin = memo[id(self)] = type(self)()
        vars(twin).update(copy.deepcopy(vars(self), memo))
        return twin
