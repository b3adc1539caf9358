"""Train on Slurm: `python cluster/slurm.py STORE MODEL [--jobs N] [--interface NAME] [--show]`.

Needs the `slurm` extra, and this Python and the store on a file system that the nodes share.
"""

import argparse
import logging

from dask_jobqueue import SLURMCluster
from distributed import Client

import solarboost_dist as sb

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("store")
    parser.add_argument("model")
    parser.add_argument("--jobs", type=int, default=4)
    parser.add_argument("--interface", help="the network that the nodes share, such as ib0")
    parser.add_argument("--show", action="store_true", help="print the batch script, and submit nothing")
    given = parser.parse_args()
    logging.basicConfig(format="%(message)s")
    logging.getLogger("solarboost_dist").setLevel(logging.INFO)
    with SLURMCluster(
        cores=2,
        processes=1,
        memory="4GiB",
        walltime="01:00:00",
        interface=given.interface,
        scheduler_options={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        if given.show:
            print(cluster.job_script())
        else:
            cluster.scale(jobs=given.jobs)
            with Client(cluster) as client:
                # Jobs that leave the queue later join from the next stage.
                client.wait_for_workers(1)
                sb.train(given.store, given.model, client=client)
