"""From one phase of a run to the next: its beginning, a change of the network, and a start from zero."""

import math

from dadmm_mpi.runtime.agents.group import AgentGroup
from dadmm_mpi.runtime.job import Verdict
from dadmm_mpi.runtime.phase import Phase
from dadmm_mpi.runtime.setup.build import Setup
from dadmm_mpi.runtime.setup.epochs import Epoch
from dadmm_mpi.runtime.state.carry import Change, carry, carry_counts, fitted
from dadmm_mpi.runtime.state.record import RunState, capture, counts_for_other_links
from dadmm_mpi.runtime.state.regroup import entries_for
from dadmm_mpi.runtime.stepping.clock import Clock
from dadmm_mpi.runtime.warm_start import LastCall, WarmStart


class Phases:
    """Holds a component's present phase, and makes the next."""

    phase: Phase
    epoch = Epoch()
    warm: WarmStart | None = None
    """It steers a phase that has begun from the last call of a `Problem`."""

    def __init__(
        self, setup: Setup, group: AgentGroup, resumed: RunState | None, earlier: RunState | LastCall | None
    ) -> None:
        """It goes on from the `resumed` checkpoint if there is one, and else from the `earlier` run."""
        self._setup = setup
        self._last_call = earlier if isinstance(earlier, LastCall) else None
        if setup.epochs:
            has_all_links = resumed is not None and resumed["pace"]["has all links"]
            self.epoch, group = setup.epochs.at(resumed["iteration"] if resumed else 0, group, has_all_links)
            if self.epoch.detour.dropped:
                group.control.tally.waited += setup.epochs.dead_links.window + group.control.sweep_hops
        if resumed:
            with group.control.uncounted():
                self._begin(group, *fitted(resumed, group, setup.rule, Change.PAUSE))
        elif isinstance(earlier, LastCall):
            self._begin(group, *fitted(earlier.state, group, setup.rule_of(group), earlier.change))
        elif earlier:
            self._begin(group, *fitted(earlier, group, setup.rule_of(group), Change.DATA))
        else:
            self._begin_at_zero(group)

    def end(self) -> float:
        """The last iteration of the present network, as far as it can be foreseen."""
        epochs = self._setup.epochs
        first = self.phase.group.component.first
        return epochs.end(self.epoch, self.phase.clock.iteration, first) if epochs else math.inf

    def foreseen(self) -> float:
        """The iteration up to which the network is known to stay as it is."""
        epochs = self._setup.epochs
        return min(self.end(), epochs.dead_links.foreseen(self.phase.clock.iteration)) if epochs else math.inf

    def notes_on_links(self) -> list[str]:
        """What the user should know of the links that have been given up so far."""
        epochs = self._setup.epochs
        return epochs.notes(self.phase.clock.iteration, self.phase.group.component.first) if epochs else []

    def explained(self, verdict: Verdict) -> Verdict:
        """Returns the verdict with a word on the network, which may be why a run ends unsolved."""
        epochs = self._setup.epochs
        if epochs and verdict.status in ("max_iterations", "time_limit", "interrupted"):
            for i, j in epochs.awaited(self.phase.clock.iteration, self.phase.group.component.first)[:1]:
                cause = f"The link between agents {i} and {j} is silent, and they cannot do without it"
                verdict = verdict._replace(message=f"{verdict.message}. {cause}")
        return self.epoch.explained(verdict)

    def start_over(self) -> None:
        """Begins again from zero, keeping only the solvers and the clock."""
        self.phase.group.forget_start()
        self._begin_at_zero(self.phase.group, self.phase.clock)
        self.phase.clock.retuned()

    def change_network(self) -> None:
        """Begins the next epoch, from the last call's state if that ended with these very agents."""
        assert self._setup.epochs
        before = self.phase
        detour = self.epoch.detour
        before.accelerator.withdraw()
        self.epoch, group = self._setup.epochs.at(before.clock.iteration + 1, before.group)
        if self.epoch.detour != detour:  # the news must reach all agents
            group.control.sweep(numbers=2)
        last_state, change = None, Change.RULE
        last = self._last_call
        if last and self.epoch.is_last and self.epoch.detour == detour:
            last_state, change = fitted(last.state, group, self._setup.rule_of(group), last.change)
        if last_state is not None and change <= Change.DATA:
            self._begin(group, last_state, change)
        elif before.diagnosis.common.has_run_away:
            self._begin_at_zero(group)
        else:
            points = [agent.point for agent in before.group.agents]
            self._begin(group, capture(before, points), Change.NETWORK)
        self.phase.clock.restore_pace(before.clock.iteration, {"step": before.clock.step})
        counts = [counts_for_other_links(member, before.job.ergodic) for member in before.group.members]
        carry_counts(entries_for(group.agents, counts), group)

    def _begin(self, group: AgentGroup, state: RunState, change: Change) -> None:
        self.phase = carry(state, change, group, self._setup.job, self._setup)
        self.warm = None
        if self._last_call and Change.PAUSE < change <= Change.DATA:
            self.warm = WarmStart(self.phase, self._last_call._replace(state=state))
        cycle = self.phase.cycle
        if self.warm and self.warm.is_of_other_scale:
            self.start_over()
        elif self.warm and change > Change.NOTHING:
            cycle.common.departure = self.phase.accelerator.stride
        elif change is not Change.PAUSE:
            cycle.common.is_awaited = True  # the start may be the solution

    def _begin_at_zero(self, group: AgentGroup, clock: Clock | None = None) -> None:
        self.phase = Phase(group, self._setup.job, self._setup)
        self.phase.make_first_states()
        self.phase.start_stepping(clock)
        self.warm = None
