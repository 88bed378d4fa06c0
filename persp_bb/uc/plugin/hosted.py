"""The session of a model that is the user's: it is read when the solve starts, and again as it gains rows."""

import math
import warnings

from pyscipopt import SCIP_STAGE, Constraint, Model, Variable

from persp_bb.core.arrays import Floats
from persp_bb.core.settings import SMALLEST_GAP, Settings
from persp_bb.search.incumbent import ABSOLUTE_GAP
from persp_bb.uc.pipeline import choose_stage
from persp_bb.uc.plugin.completion import completed
from persp_bb.uc.plugin.extension import ExtendedIncumbent
from persp_bb.uc.plugin.reading import Attachment, Reading, Row, Share, linear_row
from persp_bb.uc.plugin.session import Part, Session
from persp_bb.uc.plugin.watch import ScipMonitor

# The relaxations are built again for new lazy rows this often, and then only as the tree doubles.
_FREE_READINGS = 20
_MOST_COMPLETIONS = 3
_SHARE_FOR_COMPLETION = 0.3


class HostedSession(Session):
    def __init__(self, model: Model) -> None:
        self.fleets: list[Attachment] = []
        super().__init__(model, [])

    def begin(self) -> None:
        super().begin()
        self.parts = []
        self.notices: list[str] = []
        self._learnt: list[Row] = []
        self._read_for: tuple[float, float, int] | None = None
        self._readings = self._solutions = self._completions = 0
        # The values of the best schedules, if SCIP has refused them and no probe has tried them.
        self.refused: list[Floats] | None = None
        self._leaves_out = self._is_new = False

    def begin_run(self) -> None:
        super().begin_run()
        self._originals: dict[int, Variable] = {}
        self._known: set[tuple[int, str]] = set()
        self._added = -1
        # The numbers of the latest probe's two nodes.
        self.trial, self.rest = 0, 1

    def prepare(self) -> None:
        model = self.model
        self._learn()
        gaps = model.getParam("limits/gap"), model.getParam("limits/absgap")
        if self._read_for is None or self._read_for[:2] != gaps or self._has_news():
            self._read(*gaps)

    def work_root(self) -> None:
        model = self.model
        self.prepare()
        if self._solutions < model.getNBestSolsFound() + (model.getNSols() > 0):
            for part in self.parts:
                part.take(model.getBestSol())
        super().work_root()
        self.offer()
        self._complete()
        self._solutions = model.getNBestSolsFound() + (model.getNSols() > 0)

    def search(self) -> None:
        super().search()
        self._complete()

    def _has_news(self) -> bool:
        is_due = self._readings < _FREE_READINGS + math.log2(1 + self.model.getNTotalNodes())
        return is_due and self._read_for is not None and len(self._learnt) > self._read_for[2]

    def _read(self, gap: float, absolute_gap: float) -> None:
        reading = Reading(self.model, self.fleets, self._learnt)
        self.proves, self.is_intact = reading.fault is None, reading.is_intact
        self._leaves_out = reading.leaves_out
        if reading.fault and not self.notices:
            self.notices.append(f"the Lagrangian bound is off, since {reading.fault}")
            warnings.warn(self.notices[0], stacklevel=1)
        # SCIP divides by the smaller side, where we divide by the cost.
        ours = min(gap / (1 + gap), 0.5) if self.proves else 0.01
        seed = self.model.getParam("randomization/randomseedshift")
        pairs = zip(self.fleets, reading.shares, strict=True)
        self.parts = [self._part(*pair, Settings(gap=ours, seed=seed), absolute_gap) for pair in pairs]
        self._read_for, self._readings = (gap, absolute_gap, len(self._learnt)), self._readings + 1
        self._offered, self._solutions, self.refused = math.inf, 0, None

    def _part(self, fleet: Attachment, share: Share, settings: Settings, absolute_gap: float) -> Part:
        # SCIP, and so the user's event handlers, get each schedule as soon as it is found.
        limits = settings, ScipMonitor(self.guard, self.offer)
        incumbent = ExtendedIncumbent(fleet.instance, share.scale, fleet.layout, share.addition, limits)
        # A constant may cancel most of the cost, which leaves the cost's rounding as it was.
        resolution = max(ABSOLUTE_GAP, SMALLEST_GAP * abs(share.addition.constant))
        incumbent.absolute_gap = max(resolution, 0.99 * absolute_gap / share.rate / len(self.fleets))
        stage = choose_stage(incumbent)
        return Part(fleet.layout, incumbent, stage, share.rate, share.variables, share.floor, resolution)

    def _learn(self) -> None:
        """Note the linear rows that handlers have added to the whole tree since the run's first call."""
        model = self.model
        if model.getStage() != SCIP_STAGE.SOLVING or model.getNConss() == self._added:
            return
        is_first = self._added < 0
        if is_first and self.closes(self.bound):
            return
        self._added = model.getNConss()
        view = _view(model)
        new = [row for row in view.getConss() if _identity(row) not in self._known]
        self._known.update(map(_identity, new))
        rows = [row for each in new if not is_first and (row := linear_row(view, each))]
        if rows and not self._originals:
            self._originals = {model.getTransformedVar(each).ptr(): each for each in model.getVars()}
        for row in rows:
            variables = [self._originals.get(variable.ptr()) for variable in row.variables]
            if all(variable is not None for variable in variables):
                self._learnt.append(row._replace(variables=variables))

    def _must_pause(self, part: Part, budget: float = math.inf) -> bool:
        limits = (self.model.getParam(f"limits/{name}") for name in ("nodes", "totalnodes"))
        is_at_limit = any(0 <= limit <= part.incumbent.nodes for limit in limits)
        return is_at_limit or not self.is_exact or super()._must_pause(part, budget)

    def _refused(self, values: list[Floats]) -> None:
        self.refused, self._is_new = values, True

    def _complete(self) -> None:
        is_new, self._is_new, monitor = self._is_new, False, self.parts[0].incumbent.monitor
        if self.is_exact:
            self.refused = None
        may_try = is_new and self._leaves_out and self._completions < _MOST_COMPLETIONS
        if self.refused is None or not may_try or monitor.stop_reason:
            return
        self._completions += 1
        values = completed(self.model, self.parts, self.refused, _SHARE_FOR_COMPLETION * monitor.remaining)
        if values is not None and self.submit(values):
            self.refused = None
        else:
            self._completions = _MOST_COMPLETIONS

    def _may_close(self) -> bool:
        return super()._may_close() or (self.proves and self.refused is not None)

    def puts_node_back(self) -> bool:
        """Until the restart, a refused schedule is probed: its node comes again, without an LP."""
        number = self.model.getCurrentNode().getNumber()
        if self._owes_presolve and number == self.rest and self.refused is not None:
            self.borrow("lp/solvefreq", -1)
            return True
        return number != self.trial and super().puts_node_back()


def _view(model: Model) -> Model:
    """A handle to throw away. One keeps each constraint that it has shown, even once SCIP frees it."""
    return Model.from_ptr(model.to_ptr(give_ownership=False), take_ownership=False)


def _identity(row: Constraint) -> tuple[int, str]:
    """Names need not be unique, and addresses are used again."""
    return hash(row), row.name
