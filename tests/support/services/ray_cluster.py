"""A two-node Ray cluster that binds to loopback and talks to nothing else."""

import contextlib
import os
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

_NODE = {
    "num_cpus": 1,
    "num_gpus": 1,  # only declared: Ray hands it out all the same
    "node_ip_address": "127.0.0.1",
    "object_store_memory": 80 << 20,
    "include_dashboard": False,
    "include_log_monitor": False,
    "no_monitor": True,
}
# A raylet dies unless its agents choose these within 15 s, which a busy machine can miss.
_AGENT_PORTS = (
    "metrics_agent_port",
    "metrics_export_port",
    "dashboard_agent_listen_port",
    "runtime_env_agent_port",
)
# Each Serve replica opens a gRPC port on every interface, and Ray has no setting for that.
_KEEP_GRPC_ON_LOOPBACK = """
from grpc.aio._server import Server

add_port = Server.add_insecure_port
Server.add_insecure_port = lambda self, address: add_port(self, address.replace("[::]", "127.0.0.1"))
"""


@contextlib.contextmanager
def ray_cluster():
    """Yields its address, and the environment that every process which joins it must have."""
    # Not under pytest's folder: the paths of Ray's Unix sockets must be short.
    with tempfile.TemporaryDirectory(prefix="ray", ignore_cleanup_errors=True) as folder:
        # Without this file Ray asks three clouds' metadata services where it is, even with reporting off.
        Path(folder, "ray_bootstrap_config.yaml").write_text("{}\n")
        Path(folder, "sitecustomize.py").write_text(_KEEP_GRPC_ON_LOOPBACK)
        env = {
            "PYTHONPATH": os.pathsep.join(filter(None, (folder, os.environ.get("PYTHONPATH")))),
            "HOME": folder,
            "RAY_TMPDIR": folder,
            "RAY_USAGE_STATS_ENABLED": "0",
            # One machine only. Otherwise Ray swaps 127.0.0.1 for the address that leads to 8.8.8.8.
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
            "TPU_VISIBLE_CHIPS": "",  # finding a TPU would lead to Google's metadata service
            "RAY_SERVE_ENABLE_HA_PROXY": "0",  # it listens on every interface
            "RES_OPTIONS": "attempts:0",  # no name server is asked; /etc/hosts still counts
            "GRPC_DNS_RESOLVER": "native",
            "RAY_AUTH_MODE": "token",  # Ray makes one, and keeps it under HOME
            # A busy machine is not a dead node.
            "RAY_raylet_start_wait_time_s": "300",
            "RAY_agent_register_timeout_ms": "300000",
            "RAY_worker_register_timeout_seconds": "300",
            "RAY_memory_monitor_refresh_ms": "0",
            "RAY_prestart_worker_first_driver": "0",
            "RAY_enable_metrics_collection": "0",
        }
        with subprocess.Popen(
            [sys.executable, "-P", __file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | env,
            text=True,
        ) as keeper:
            address = keeper.stdout.readline().strip()
            assert address.startswith("127.0.0.1:"), "Ray did not start"
            yield address, env


def _agent_ports():
    with contextlib.ExitStack() as held:
        return {
            name: held.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
            for name in _AGENT_PORTS
        }


if __name__ == "__main__":
    from ray.cluster_utils import Cluster

    cluster = Cluster()
    try:
        for _ in range(2):
            cluster.add_node(**_NODE, **_agent_ports())
        print(cluster.address, flush=True)
        sys.stdin.read()  # ends with the test, however that ends
    finally:
        cluster.shutdown()
