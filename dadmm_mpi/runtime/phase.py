"""A stretch of a run with one problem and one graph. An event or a start from zero begins a new one."""

from dadmm_mpi.runtime.acceleration.base import Accelerator
from dadmm_mpi.runtime.acceleration.choice import make_accelerator
from dadmm_mpi.runtime.agents.control_traffic import LONGEST_RIDE
from dadmm_mpi.runtime.agents.group import AgentGroup
from dadmm_mpi.runtime.job import Job
from dadmm_mpi.runtime.setup.build import Setup
from dadmm_mpi.runtime.state.saved_fields import Stateful
from dadmm_mpi.runtime.stepping.clock import Clock
from dadmm_mpi.runtime.stepping.cycle import Cycle
from dadmm_mpi.runtime.stepping.free_running import FreeRunning
from dadmm_mpi.runtime.stepping.rounds import Rounds
from dadmm_mpi.runtime.stepping.synchronized import Synchronized
from dadmm_mpi.runtime.stopping.conditions import CONDITIONS
from dadmm_mpi.runtime.stopping.convergence import Convergence
from dadmm_mpi.runtime.stopping.diagnosis import Diagnosis
from dadmm_mpi.runtime.stopping.residuals import ResidualMeter
from dadmm_mpi.runtime.tuning.accuracy import StepAccuracy
from dadmm_mpi.runtime.tuning.penalty import PenaltyTuner
from dadmm_mpi.runtime.tuning.units import TypicalEntry, guess_units


class Phase:
    """All that steps, checks and tunes one group. It is made in three stages, between which `carry` works."""

    clock: Clock
    accelerator: Accelerator
    cycle: Cycle

    def __init__(
        self, group: AgentGroup, job: Job, setup: Setup, typical: TypicalEntry | None = None
    ) -> None:
        """The units are guessed from the data, unless the group has them already and `typical` is given."""
        self.group = group
        self.rule = setup.rule_of(group)
        self.job = job
        self._acceleration = setup.acceleration
        if group.layout == "shared":
            group.measure_links()
        self.typical = typical or guess_units(group)
        conditions = CONDITIONS[group.layout](group)
        self.meter = ResidualMeter(conditions, self.typical.scale)
        self.convergence = Convergence(conditions)
        self.diagnosis = Diagnosis(conditions)
        self.tuner = PenaltyTuner(group, self.rule)
        self.accuracy = StepAccuracy(group, self.rule)

    @property
    def parts(self) -> tuple[Stateful, ...]:
        """The parts that remember something from one check to the next."""
        return self.meter, self.convergence, self.diagnosis, self.tuner, self.accuracy

    def make_first_states(self) -> None:
        """Gives each member its rule with the present penalty, and that rule's state at `agent.start`."""
        if self.rule.needs == "gradient":
            self.group.share_lipschitz()
        self.tuner.apply()
        self.accuracy.apply()
        self.group.make_first_states()

    def start_stepping(self, clock: Clock | None = None) -> None:
        """Makes all that takes the steps. An earlier `clock` of the same group goes on counting."""
        self.clock = clock or self._new_clock()
        sweep_hops = self.group.control.sweep_hops
        swap_hops = self.meter.conditions.swap_hops if sweep_hops else 0
        lag = min(swap_hops + sweep_hops, LONGEST_RIDE)
        self.accelerator = make_accelerator(self._acceleration, self.group, lag, self.rule.compress)
        self.cycle = Cycle(self.clock, self.accelerator, swap_hops)

    def _new_clock(self) -> Clock:
        if self.rule.has_free_clock:
            return FreeRunning(self.group, self.job)
        if self.job.synchronize is True and len(self.group.control.links):
            return Synchronized(self.group, self.job)
        return Rounds(self.group, self.job)
