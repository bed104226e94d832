from oefcore.studies.workers import run_tasks


def fail_once(marker):
    if not marker.exists():
        marker.touch()
        raise OSError("the first try fails")
    return "done"


def test_a_retry_on_dask_runs_again(tmp_path):
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, processes=False, protocol="tcp", **local) as cluster, Client(cluster) as client:
        # While any future of a call lives, Dask keeps its outcome. Holding them all makes that certain.
        futures = []
        submit = client.submit
        client.submit = lambda *call, **options: futures.append(submit(*call, **options)) or futures[-1]
        assert list(run_tasks(fail_once, [(tmp_path / "tried",)], client.get_executor())) == [(0, "done")]
