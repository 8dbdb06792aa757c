"""One pooled model and its extensions, computed by two processes that each hold half of the signals.

Run without arguments, this starts both on this machine. On a cluster, run `work` once on each host.
"""

import socket
import subprocess
import sys

import jax
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec

import jaxext

PROCESSES = 2


@jax.jit
def extend(y: jax.Array) -> jax.Array:
    return jaxext.extend(y, (0, 40), jaxext.fit(y, 4, 5, pooled=True)).values


def work(coordinator: str, rank: int) -> None:
    jax.config.update("jax_enable_x64", True)
    jax.distributed.initialize(
        coordinator,
        PROCESSES,
        rank,
        coordinator_bind_address=coordinator,
        cluster_detection_method="deactivate",
    )
    rng = np.random.default_rng(0)
    signals = np.sin(0.2 * np.arange(80) + rng.uniform(0, 6, (16, 1))) + rng.normal(0, 0.1, (16, 80))
    sharding = NamedSharding(jax.make_mesh((jax.device_count(),), ("signals",)), PartitionSpec("signals"))
    # Each process supplies only its own rows. A real one would read them from a file.
    shared = extend(jax.make_array_from_callback(signals.shape, sharding, lambda rows: signals[rows]))

    alone = np.asarray(extend(signals))
    for shard in shared.addressable_shards:
        np.testing.assert_allclose(shard.data, alone[shard.index], rtol=0, atol=1e-10)
    print(f"process {rank}: its {len(signals) // PROCESSES} signals equal the one-process result", flush=True)
    jax.distributed.shutdown()


def launch() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        coordinator = f"127.0.0.1:{probe.getsockname()[1]}"
    workers = [
        subprocess.Popen([sys.executable, __file__, coordinator, str(rank)]) for rank in range(PROCESSES)
    ]
    try:
        return max(abs(worker.wait(timeout=200)) for worker in workers)
    finally:
        for worker in workers:
            worker.kill()


if __name__ == "__main__":
    sys.exit(work(sys.argv[1], int(sys.argv[2])) if len(sys.argv) > 1 else launch())
