"""The ranks of a real MPI job. No other file imports mpi4py."""

import atexit
import contextlib
import os
import pickle
import sys
import time
from collections import defaultdict, deque
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from itertools import accumulate, pairwise
from typing import Any, NoReturn, TypeAlias, TypeVar

import mpi4py
import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.errors import FAILED, InputError, RankLost, printable
from dadmm_mpi.transport.host_flags import announce_exit, is_first_to_end
from dadmm_mpi.transport.roll_call import RollCall, exit_message
from dadmm_mpi.transport.waiting import poll
from dadmm_mpi.transport.world import PersistentExchange, SingleProcess, World

if "mpi4py.MPI" not in sys.modules:  # loading the library must not start it: the launcher only asks its name
    mpi4py.rc(initialize=False, finalize=True)

from mpi4py import MPI  # noqa: E402

T = TypeVar("T")
Communicator: TypeAlias = MPI.Comm
_FIXED_TAG = 0  # the tag of the exchanges between neighbours; topics are above it
_MOST_BYTES = 2**30  # in one call of MPI, which counts them in 32 bits


class MpiExchange(PersistentExchange):
    """An exchange of fixed buffers by MPI's persistent requests."""

    def __init__(
        self, comm: Any, outgoing: Mapping[int, Array], incoming: Mapping[int, Array], tag: int
    ) -> None:
        self.peers = [*incoming, *outgoing]
        self.requests = [comm.Recv_init(buffer, peer, tag) for peer, buffer in incoming.items()]
        self.requests += [comm.Send_init(buffer, peer, tag) for peer, buffer in outgoing.items()]
        # Bound here, as each iteration calls them.
        vars(self).update(
            start=partial(MPI.Prequest.Startall, self.requests),
            done=partial(MPI.Request.Testall, self.requests),
        )

    def late(self) -> list[int]:
        return [peer for peer, request in zip(self.peers, self.requests, strict=True) if not request.Test()]


class _Gathering:
    """An allgather of bytes of any length. A rank that exits contributes none."""

    def __init__(self, comm: Any, payload: bytes) -> None:
        self._comm = comm
        self._payload = payload
        self._lengths = np.empty(comm.Get_size(), int)
        self.request = comm.Iallgather(np.array([len(payload)]), self._lengths)
        """Done once all ranks have come. A blocking collective would spin while some still work."""

    def exited(self) -> int | None:
        """The lowest rank that has exited, if any has."""
        return None if self._lengths.all() else int(self._lengths.argmin())

    def exchange(self) -> list[memoryview]:
        lengths = self._lengths.tolist()
        received = memoryview(bytearray(sum(lengths)))
        parts = [received[start:stop] for start, stop in pairwise(accumulate(lengths, initial=0))]
        if len(received) <= _MOST_BYTES:
            self._comm.Allgatherv(self._payload, [received, lengths])
            return parts
        parts[self._comm.Get_rank()][:] = self._payload
        for rank, part in enumerate(parts):
            for start in range(0, len(part), _MOST_BYTES):
                self._comm.Bcast(part[start : start + _MOST_BYTES], rank)
        return parts


class MpiWorld(World):
    """The ranks of a communicator that nobody else uses."""

    is_closed = False
    _says_farewell = False
    _unfinished: _Gathering | None = None

    def __init__(self, comm: Any) -> None:
        self._comm = comm
        self.rank = comm.Get_rank()
        self.size = comm.Get_size()
        self._job_ranks = _job_ranks(comm)
        self._exchanges: list[MpiExchange] = []
        self._sending: dict[tuple[int, int], deque[Any]] = defaultdict(deque)
        self._arriving: dict[int, deque[tuple[Any, int, Array]]] = defaultdict(deque)
        self._status = MPI.Status()
        self._token = self._comm.bcast(int.from_bytes(os.urandom(7)))

    def gather(self, value: T) -> list[T]:
        return self._gather(value, None)

    def meet(self, roll_call: RollCall, value: T) -> list[T]:
        if self.is_closed:
            raise InputError("comm: the communicator of this problem has been freed")
        values = self._gather(value, roll_call)
        if not self._says_farewell and self is _known_world(MPI.COMM_WORLD):
            self._says_farewell = True
            _before_finalize(self._say_farewell)
        return values

    def _gather(self, value: T, roll_call: RollCall | None) -> list[T]:
        payload = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        self._unfinished = gathering = _Gathering(self._comm, payload)
        _wait(gathering.request, roll_call, self._job_ranks, self._token)
        if (gone := gathering.exited()) is not None:
            self.abort(exit_message(self._job_ranks[gone], roll_call), FAILED)
        self._unfinished = None
        return list(map(pickle.loads, gathering.exchange()))

    def _say_farewell(self) -> None:
        """Answers the next gather, in case other ranks go on to one. It reaches those on other hosts too."""
        announce_exit()
        if self._unfinished:  # the script has caught a Ctrl-C that came during a wait
            poll(self._unfinished.request.Test)
            if self._unfinished.exited() is not None:
                return
            self._unfinished.exchange()
        farewell = _Gathering(self._comm, b"")
        poll(farewell.request.Test)

    def close(self) -> None:
        """Give the communicator back to MPI, which has only some thousands."""
        self.is_closed = True
        self._comm.Free()

    def scatter(self, parcels: Sequence[bytes]) -> bytes:
        from mpi4py.util import pkl5  # has no limit of 2 GB

        comm = pkl5.Intracomm(self._comm)
        if self.rank > 0:
            poll(lambda: self._comm.Iprobe(0, _FIXED_TAG))
            return bytes(comm.recv(source=0, tag=_FIXED_TAG))
        for rank in range(1, self.size):
            comm.send(parcels[rank], rank, _FIXED_TAG)
        return parcels[0]

    def settle(self) -> None:
        """A synchronous send completes only once it is taken, so after this barrier nothing is in flight."""
        poll(lambda: self._drain() and not any(self.backlog(*queue) for queue in self._sending))
        barrier = self._comm.Ibarrier()
        poll(lambda: self._drain() and barrier.Test())
        poll(self._drain)
        while self._exchanges:
            for request in self._exchanges.pop().requests:
                request.Free()

    def persistent_exchange(
        self, outgoing: Mapping[int, Array], incoming: Mapping[int, Array], topic: int = _FIXED_TAG
    ) -> PersistentExchange:
        self._exchanges.append(MpiExchange(self._comm, outgoing, incoming, topic))
        return self._exchanges[-1]

    def send(self, rank: int, topic: int, values: Array) -> None:
        self.backlog(rank, topic)
        self._sending[rank, topic].append(self._comm.Issend(values, rank, topic))

    def receive(self, topic: int) -> list[tuple[int, Array]]:
        arriving = self._arriving[topic]
        arrived = []
        while (message := self._comm.Improbe(MPI.ANY_SOURCE, topic, self._status)) is not None:
            values = np.empty(self._status.Get_count(MPI.DOUBLE))
            arriving.append((message.Irecv(values), self._status.Get_source(), values))
        while arriving and arriving[0][0].Test():
            arrived.append(arriving.popleft()[1:])
        return arrived

    def backlog(self, rank: int, topic: int) -> int:
        requests = self._sending[rank, topic]
        while requests and requests[0].Test():
            requests.popleft()
        return len(requests)

    def abort(self, message: str, status: int, last_word: Callable[[str], None] | None = None) -> NoReturn:
        end_job(message, status, last_word, self._token)

    def _drain(self) -> bool:
        if self._comm.Iprobe(MPI.ANY_SOURCE, MPI.ANY_TAG, self._status):
            self._arriving.setdefault(self._status.Get_tag(), deque())
        for topic in list(self._arriving):
            self.receive(topic)
        return not any(self._arriving.values())


def start_mpi() -> Any:
    """Start MPI, unless the user's script has, and give the communicator of all ranks."""
    if not MPI.Is_initialized():
        MPI.Init_thread(MPI.THREAD_FUNNELED)
    return MPI.COMM_WORLD


def world_of(comm: Any, roll_call: RollCall | None = None) -> World:
    """The world of a user's communicator, which is copied on first use. Call it on every rank."""
    if isinstance(comm, MPI.Comm) and comm == MPI.COMM_NULL:
        raise InputError("comm: it is MPI.COMM_NULL on this rank; call on the communicator's own ranks only")
    if not isinstance(comm, MPI.Comm):
        raise InputError(f"comm: must be a communicator, such as MPI.COMM_SELF, not {type(comm).__name__}")
    start_mpi()
    if comm.Is_inter():
        raise InputError("comm: an intercommunicator has two groups of ranks; pass comm.Merge()")
    if comm.Get_size() == 1:
        return SingleProcess()
    if (world := _known_world(comm)) is None:
        copy, request = comm.Idup()
        _wait(request, roll_call, _job_ranks(comm))
        world = MpiWorld(copy)
        comm.Set_attr(_world_key(), world)
    return world


def end_job(
    message: str, status: int, last_word: Callable[[str], None] | None = None, token: int | None = None
) -> NoReturn:
    """End all ranks, from any one. On each host, only the first to do so prints and calls `last_word`."""
    is_running = MPI.Is_initialized() and not MPI.Is_finalized()
    if token is None and is_running and (world := _known_world(MPI.COMM_WORLD)):
        token = world._token
    if not is_first_to_end(token):
        time.sleep(5)  # another rank on this host speaks, and ends this one
    with contextlib.suppress(Exception):
        if last_word:
            last_word(message)
    print(f"error: {printable(message)}", file=sys.stderr, flush=True)
    sys.stdout.flush()
    time.sleep(0.2)  # lets the launcher pass the message on before it kills the ranks
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # MPI's own abort notice says nothing more
    if is_running:
        MPI.COMM_WORLD.Abort(status)
    os._exit(status)


def _wait(
    request: Any, roll_call: RollCall | None, job_ranks: Sequence[int], token: int | None = None
) -> None:
    try:
        poll(request.Test, (lambda _: roll_call.look(job_ranks)) if roll_call else None)
    except RankLost as absence:
        end_job(str(absence), FAILED, token=token)


def _job_ranks(comm: Any) -> list[int]:
    """The numbers that the communicator's ranks have among all of the job."""
    group = comm.Get_group()
    everyone = MPI.COMM_WORLD.Get_group()
    ranks = group.Translate_ranks(None, everyone)
    group.Free()
    everyone.Free()
    return list(ranks)


def _known_world(comm: Any) -> MpiWorld | None:
    world: MpiWorld | None = comm.Get_attr(_world_key())
    return world


@cache
def _world_key() -> int:
    """The attribute key under which a user's communicator holds its world, until it is freed."""

    def on_free(comm: Any, key: int, world: MpiWorld) -> None:
        if comm != MPI.COMM_WORLD:  # that one goes when MPI itself does
            world.close()

    return int(MPI.Comm.Create_keyval(delete_fn=on_free))


def _before_finalize(function: Callable[[], None]) -> None:
    """Have `function` called once: when the script calls MPI.Finalize, or else at its end."""
    # MPI.Finalize first deletes the attributes of COMM_SELF.
    key = MPI.Comm.Create_keyval(delete_fn=lambda *_: function())
    MPI.COMM_SELF.Set_attr(key, True)

    @atexit.register
    def at_exit() -> None:
        if not MPI.Is_finalized():
            MPI.COMM_SELF.Delete_attr(key)
