"""Starting ranks on this machine with mpiexec, and watching over them."""
