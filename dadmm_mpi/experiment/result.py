"""What `solve` gives back."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from dadmm_mpi.experiment.results.run_data import RunData

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Result(RunData):
    """The result of `solve`, or of an earlier run by `Result.load`. Look at `status` before trusting `x`.

    Attributes:
        status: How the run ended, such as `converged`, `max_iterations` or `infeasible`.
        message: The status in plain words, and what to try if there is no solution.
        objective: The sum of all costs at `x`, or of what the agents maximize.
        bound: What no feasible point near `x` can beat, by weak duality: a lower bound on a cost, an upper
            one on what is maximized. None unless the run has converged.
        iterations: How many iterations ran.
        x: Each agent's variable, in its own shape, or a dict of them. Empty if the run failed or was killed.
        prices: Each named coupling's multiplier, in the constraint's shape and with CVXPY's sign.
        price: That of a coupling without a name, as a vector; None if there is none.
        multipliers: Per agent, the λ of each value v that it shares, by the keys of `shared`: its x minimizes
            its cost plus λᵀv. In the consensus form, v is its variable, and λ has the form of `x[i]`.
        history: One row per check. `history["objective"]` gives a column as an array.
        iterates: With `history={"iterates": True}`: per agent, its variable at each row of the history.
        picture: The arrays that `plot` draws for the problem's kind. Under mpiexec, on rank 0 only.
        summary: The content of summary.json, as a dict.
        folder: The run folder, if there is one.
        rank: This process's rank in `comm`; 0 without MPI. Test it to print or to plot only once.

    Examples:
        >>> import dadmm_mpi as dadmm
        >>> units = [{"pmax": 100, "c2": 1}, {"pmax": 100, "c2": 2}]
        >>> result = dadmm.solve({"kind": "dispatch", "generators": units, "demand": 30})
        >>> result.status
        'converged'
        >>> [round(x.item(), 2) for x in result.x], round(result.price.item(), 2)
        ([20.0, 10.0], 40.0)
        >>> print(result.history["primal_residual"][-1] <= 1e-6)
        True
    """

    rank: int = field(default=0, kw_only=True)

    def plot(self) -> "Figure":
        """Draw the solution above its convergence.

        Returns:
            A Matplotlib figure. A notebook shows it; a script calls its `savefig`.

        Raises:
            InputError: The run ended before its first check, so there is nothing to draw.

        Examples:
            >>> import tempfile
            >>> import dadmm_mpi as dadmm
            >>> figure = dadmm.solve({"kind": "sensing"}).plot()
            >>> [axes.get_ylabel() for axes in figure.axes]
            ['value', 'residual', 'objective']
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     figure.savefig(f"{folder}/sensing.png")
        """
        from dadmm_mpi.experiment.report.run import plot

        return plot(self)

    def __repr__(self) -> str:
        figures = f"objective={self.objective:.10g}, iterations={self.iterations}"
        return f"Result(status={self.status!r}, {figures})"
