"""Train on hosts reached by SSH: `python cluster/ssh.py STORE MODEL SCHEDULER_HOST WORKER_HOST...`.

Needs the `ssh` extra, keys that work without a prompt, and on every host this Python and the
store at the same paths.
"""

import logging
import sys

from distributed import Client, SSHCluster

import solarboost_dist as sb

if __name__ == "__main__":
    store, model, *hosts = sys.argv[1:]
    logging.basicConfig(format="%(message)s")
    logging.getLogger("solarboost_dist").setLevel(logging.INFO)
    scheduler = {"host": hosts[0], "port": 0, "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with SSHCluster(hosts, scheduler_options=scheduler) as cluster, Client(cluster) as client:
        client.wait_for_workers(len(hosts) - 1, timeout=120)
        sb.train(store, model, client=client)
