"""The ranks of a job, as one rank sees them. `mpi.py` has the world of real MPI."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NoReturn, TypeVar

from dadmm_mpi.arrays import Array
from dadmm_mpi.errors import InputError, RunError
from dadmm_mpi.tracebacks import describe
from dadmm_mpi.transport.roll_call import RollCall

T = TypeVar("T")


class PersistentExchange:
    """Fixed buffers, one each way per peer rank, that are exchanged again and again."""

    def start(self) -> None:
        """Begin one exchange, without waiting."""

    def done(self) -> bool:
        return True

    def late(self) -> list[int]:
        """The peers whose part is not done."""
        return []


class World(ABC):
    """All the communication that a rank may use."""

    rank = 0
    size = 1
    _problems = 0

    def count_problem(self) -> int:
        """The number of a problem that these ranks make, by which they tell that they mean the same one."""
        self._problems += 1
        return self._problems

    # Collectives, for before and after the loop only.

    @abstractmethod
    def gather(self, value: T) -> list[T]:
        """Every rank's value, on every rank."""

    def meet(self, roll_call: RollCall, value: T) -> list[T]:
        """As `gather`, where a user's script may keep a rank away. That ends the job."""
        return self.gather(value)

    def broadcast(self, value: T) -> T:
        """Rank 0's value."""
        return self.gather(value if self.rank == 0 else None)[0]  # type: ignore[return-value]

    @abstractmethod
    def scatter(self, parcels: Sequence[bytes]) -> bytes:
        """The parcel that rank 0 has for this rank, which sees no other."""

    def together(self, function: Callable[[], T]) -> T:
        """Every rank calls the function. If it fails on any, all raise the lowest such rank's error."""
        result: Any = None
        error: Exception | None = None
        try:
            result = function()
        except (InputError, RunError) as raised:
            error = raised
        except (Exception, SystemExit) as raised:
            error = RunError(describe(raised))
            error.__cause__ = raised
        for rank, failure in enumerate(self.gather(error)):
            if failure is not None:
                raise error if error is not None and rank == self.rank else failure
        return result

    def settle(self) -> None:  # noqa: B027
        """Leave no message in flight and no request open."""

    # Point to point.

    def persistent_exchange(
        self, outgoing: Mapping[int, Array], incoming: Mapping[int, Array], topic: int = 0
    ) -> PersistentExchange:
        """Exchanges of one topic must begin in the same order on all ranks."""
        return PersistentExchange()

    def send(self, rank: int, topic: int, values: Array) -> None:
        """Send without waiting. `values` must not change afterwards."""
        raise RunError(f"there is no rank {rank}")

    def receive(self, topic: int) -> list[tuple[int, Array]]:
        """All that has arrived under this topic, with its senders."""
        return []

    def backlog(self, rank: int, topic: int) -> int:
        """How many messages that rank has not yet taken."""
        return 0

    def abort(self, message: str, status: int, last_word: Callable[[str], None] | None = None) -> NoReturn:
        """End the whole job. Only the first rank to do so prints its message and calls `last_word`."""
        raise RunError(message)


class SingleProcess(World):
    """A world of one rank, which needs no MPI."""

    def gather(self, value: T) -> list[T]:
        return [value]

    def scatter(self, parcels: Sequence[bytes]) -> bytes:
        return parcels[0]
