"""cvxpy's interface to SCIP, changed so that a solve can be stopped.

As it comes, it holds Python's lock for the whole solve, so no signal is heeded. SCIP takes Ctrl-C for itself and
answers as if its time were up, and its clock starts only after cvxpy has handed the model over, which can take seconds.
"""

from __future__ import annotations

import time
from typing import Any

from cvxpy.reductions.solvers.conic_solvers.scip_conif import SCIP


class InterruptibleScip(SCIP):  # type: ignore[misc]
    def __init__(self, deadline: float) -> None:
        super().__init__()
        self._deadline = deadline
        self._model: Any = None

    def name(self) -> str:
        """cvxpy refuses a solver of the user's that has the name of one of its own."""
        return "INTERRUPTIBLE_SCIP"

    def stop(self) -> None:
        self._deadline = 0.0
        if self._model is not None:
            self._model.interruptSolve()

    def _solve(self, model: Any, *args: Any) -> Any:
        model.setParam("misc/catchctrlc", False)
        model.setParam("limits/time", min(max(self._deadline - time.monotonic(), 0.0), model.getParam("limits/time")))
        self._model = model
        return super()._solve(_Unlocked(model), *args)


class _Unlocked:
    """A model whose `optimize` lets other threads run."""

    def __init__(self, model: Any) -> None:
        self._model = model

    def __getattr__(self, name: str) -> Any:
        return getattr(self._model, "optimizeNogil" if name == "optimize" else name)
