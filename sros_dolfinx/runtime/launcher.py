"""What the environment says of `mpirun`, before MPI is started."""

import os

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_RANK_VARIABLES = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")


def launched_rank() -> int | None:
    """This process's rank if an MPI launcher started it."""
    ranks = [os.environ[name] for name in _RANK_VARIABLES if os.environ.get(name, "").isdigit()]
    return int(ranks[0]) if ranks else None


def child_environment() -> dict[str, str]:
    """The environment for a helper process, which must not take itself for a rank."""
    return {k: v for k, v in os.environ.items() if not k.startswith(("PMI_", "PMIX_", "OMPI_"))}
