import asyncio
import time

from prometheus_client.parser import text_string_to_metric_families

from app.services.operations.metrics import Metrics
from tests.operations.probes import scrape

LAG = "event_loop_lag_seconds"


async def test_a_held_loop_shows_as_lag(admin):
    before = await scrape(admin)
    time.sleep(0.15)  # noqa: ASYNC251 - The service shares this loop.
    await asyncio.sleep(0.03)
    after = await scrape(admin)

    def late(total):
        return total(f"{LAG}_count") - total(f"{LAG}_bucket", le="0.1")

    assert late(after) > late(before)
    assert after(f"{LAG}_sum") - before(f"{LAG}_sum") > 0.1


async def test_the_lag_of_all_workers_is_added_up(admin, tmp_path):
    runtime = admin.service.runtime
    runtime.counters.loop_lag.add(100)
    Metrics(runtime, tmp_path).exposition()
    families = text_string_to_metric_families(Metrics(runtime, tmp_path).exposition().decode())
    samples = {sample.name: sample.value for family in families for sample in family.samples}
    assert samples[f"grantline_{LAG}_sum"] == 2 * runtime.counters.loop_lag.seconds
    assert samples[f"grantline_{LAG}_count"] == 2 * sum(runtime.counters.loop_lag.buckets)
