from asyncio import to_thread

from prometheus_client.metrics import MetricWrapperBase

from stockpot.telemetry.metrics import Metrics, _LiveRuns
from tests.manual.pages import page, spans


class OneRun:
    async def read(self, query):
        return {"running": 1}, 0


async def test_every_metric_is_listed_with_its_labels():
    served = {
        each._name + "_total" * (each._type == "counter"): list(each._labelnames)
        for each in vars(Metrics()).values()
        if isinstance(each, MetricWrapperBase)
    }
    served |= {each.name: list(each.samples[0].labels) for each in await to_thread(list, _LiveRuns(OneRun()).collect())}

    rows = page("monitoring").table("`stockpot_…`", "From", "Labels")
    assert {f"stockpot_{spans(name)[0]}": spans(labels) for name, _, labels, _ in rows} == served
