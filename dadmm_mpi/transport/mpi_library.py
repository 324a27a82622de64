"""Which MPI library there is, found without starting it."""


def library_version() -> str | None:
    """The MPI library's version text, or None if no library can be loaded."""
    try:
        from dadmm_mpi.transport.mpi import MPI
    except (ImportError, RuntimeError, OSError):
        return None
    return str(MPI.Get_library_version()).strip("\0\n ")
