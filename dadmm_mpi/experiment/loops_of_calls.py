"""A run answers Ctrl-C and SIGTERM by ending as `interrupted`. A loop around the call must end as well."""

import dis
import signal
import traceback
from itertools import pairwise
from types import FrameType

from dadmm_mpi.tracebacks import is_library, is_own

_SIGNAL_STATUS = 128  # plus the signal's number, as a shell reports it
_JUMPS = {*dis.hasjrel, *dis.hasjabs}
_NO_FALL_THROUGH = ("JUMP_FORWARD", "JUMP_BACKWARD", "RETURN_", "RAISE_", "RERAISE")


def is_called_in_loop() -> bool:
    """Whether the present call into this package stands in a loop of its caller, or of the user's code."""
    frames = [frame for frame, _ in traceback.walk_stack(None) if not is_own(frame.f_code.co_filename)]
    user_frames = [
        frame for frame in frames if frame is frames[0] or not is_library(frame.f_code.co_filename)
    ]
    return any(map(_is_in_loop, user_frames))


def pass_on(number: int) -> None:
    """Do what the signal would have done outside a run, but let `finally` blocks run and files be flushed."""
    handler = signal.getsignal(number)
    if callable(handler):
        handler(number, None)
    elif number == signal.SIGINT:
        raise KeyboardInterrupt
    else:
        raise SystemExit(_SIGNAL_STATUS + number)


def _is_in_loop(frame: FrameType) -> bool:
    """Whether some path through the frame's code leads from its present instruction back to it."""
    steps = list(dis.get_instructions(frame.f_code))
    successors = {step.offset: [step.argval] if _is_jump(step) else [] for step in steps}
    for step, following in pairwise(steps):
        if not step.opname.startswith(_NO_FALL_THROUGH):
            successors[step.offset].append(following.offset)
    present = max(offset for offset in successors if offset <= frame.f_lasti)
    reached: set[int] = set()
    pending = list(successors[present])
    while pending:
        offset = pending.pop()
        if offset not in reached:
            reached.add(offset)
            pending += successors[offset]
    return present in reached


def _is_jump(step: dis.Instruction) -> bool:
    """Whether the instruction jumps. The loop that an `await` compiles to does not count."""
    return step.opcode in _JUMPS and step.opname != "JUMP_BACKWARD_NO_INTERRUPT"
